"""The part of a large picture that the page shows. Shrinking it would hide the damage."""

import math
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane, distance, ranked, window

# The page holds some forty results of this many samples.
MAX_SAMPLES = 1_200_000


class Region(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    def of(self, picture: Plane) -> Plane:
        return picture[self.top : self.top + self.height, self.left : self.left + self.width]

    def check(self, picture: Plane) -> None:
        if self.of(picture).shape[:2] != (self.height, self.width):
            height, width = picture.shape[:2]
            raise InputError(f"the crop reaches outside the {width}x{height} picture; move it in")


def _roughness(values: Plane) -> int:
    """The squared distance of a sparse grid of samples from their neighbours' median."""
    plane = np.atleast_3d(values)[..., 0]
    around = [shifted[::3, ::3] for shifted in window(plane, 3, "reflect")]
    return int(np.square(distance(around[4], ranked(around)[4]), dtype=np.int64).sum())


def most_damaged(values: Plane) -> Region:
    """The whole picture if it is small enough, or else its roughest tile."""
    rows, columns, channels = np.atleast_3d(values).shape
    pixels = max(MAX_SAMPLES // channels, 1)
    height = min(rows, max(math.isqrt(pixels * 2 // 3), pixels // columns, 1))
    width = min(columns, pixels // height)
    # Even corners keep the phases of a Bayer mosaic.
    tiles = [
        Region(min(left, columns - width) & ~1, min(top, rows - height) & ~1, width, height)
        for top in range(0, rows, height)
        for left in range(0, columns, width)
    ]
    return max(tiles, key=lambda tile: _roughness(tile.of(values)))
