"""How a frame's samples scatter about their ground: by its noise alone, or by detail too."""

from typing import NamedTuple

import numpy as np

from ..filter import planes
from ..operators.windows import Plane
from . import noise
from .spots import DISTANCE, Spots

PLACES = 1000
#: Up to this many sigmas, the scatter is put down to noise that neighbours share, and faint stars.
PLAIN = 1.5


class Scatter(NamedTuple):
    noise: noise.Noise
    #: The usual scatter within a few pixels, in sigmas of the finest noise.
    texture: float
    #: The share of places where it is twice the usual noise.
    detailed: float

    @property
    def is_plain(self) -> bool:
        return self.texture < PLAIN


def of(plane: Plane, bayer: bool) -> Scatter:
    finest = noise.measure(list(planes(plane, bayer)))
    places = np.random.RandomState(0).randint(0, plane.size, PLACES)  # its stream is frozen
    spots = Spots(plane, places, finest, bayer)
    ratios = np.minimum(spots.texture, 1.3 * spots.curvature) / finest.sigma(
        spots.ground[:, DISTANCE <= 1].mean(axis=1)
    )
    texture = round(float(np.median(ratios)), 2)
    # Samples in coarse steps make the texture coarse too.
    shared = min(max(texture, 1), 1.3) if texture < PLAIN else 1
    return Scatter(finest.scaled(shared), texture, float(np.mean(ratios > 2 * shared)))
