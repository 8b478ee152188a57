"""Draws what lies on film: dust, hair and blotches, partly transparent and with soft rims."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..operators.windows import Plane
from .hits import Shape, log_uniform

#: Gives the corners of a speck, as rows and columns about its middle.
Outliner = Callable[[Generator], Plane]


class Speck(NamedTuple):
    where: tuple[slice, slice]
    opacity: Plane
    #: From 0 for black to 1 for white.
    tone: float


def any_outline(random: Generator) -> Plane:
    """Mostly dust a few pixels across; now and then a hair, or a blotch of up to 40."""
    kind = random.random()
    if kind < 0.08:
        steps = int(log_uniform(random, 6, 40))
        heading = random.uniform(0, 7) + random.normal(random.normal(0, 0.1), 0.2, steps).cumsum()
        ahead = np.column_stack([np.sin(heading), np.cos(heading)])
        path, side = 2 * ahead.cumsum(axis=0), ahead[:, ::-1] * (1, -1) * random.uniform(0.5, 1.6)
        return np.concatenate([path + side, (path - side)[::-1]]) - path.mean(axis=0)
    radius = log_uniform(random, 6, 20) if kind < 0.11 else log_uniform(random, 1, 6)
    angles = np.linspace(0, 2 * np.pi, random.integers(5, 12), endpoint=False) + random.random()
    radii = radius * random.uniform(0.6, 1, len(angles))
    return np.column_stack([radii * np.sin(angles), radii * np.cos(angles)])


def specks(
    random: Generator, shape: Shape, cover: float, outliner: Outliner = any_outline
) -> Iterator[Speck]:
    """Specks whose areas add up to the share `cover` of a frame."""
    from scipy.ndimage import gaussian_filter
    from skimage.draw import polygon

    left = cover * shape[0] * shape[1]
    while left > 0:
        corners, blur = outliner(random) + random.uniform(0, shape), log_uniform(random, 0.3, 1.3)
        start = np.floor(corners.min(axis=0) - 3 * blur).astype(int).clip(0)
        stop = np.minimum(np.ceil(corners.max(axis=0) + 3 * blur).astype(int) + 1, shape)
        if (stop <= start).any():
            continue
        solid = np.zeros(stop - start, np.float32)
        rows, columns = (corners - start).T
        solid[polygon(rows, columns, solid.shape)] = 1
        left -= max(float(solid.sum()), 1)
        opacity = gaussian_filter(solid, blur) * min(random.uniform(0.45, 1.1), 1)
        tone = abs(random.integers(2) - max(random.uniform(-0.03, 0.12), 0))
        where = slice(start[0], stop[0]), slice(start[1], stop[1])
        yield Speck(where, np.where(opacity < 0.02, 0, opacity), tone)
