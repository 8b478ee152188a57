"""The shapes of drawn damage: particle tracks, film dirt and line scratches."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..operators.windows import Plane

Shape = tuple[int, int]
#: Where the second pixel of a pair lies: touching the first, or next in a Bayer mosaic's colour.
PARTNERS = np.array([(0, 1), (0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0)])


def log_uniform(random: Generator, least: float, most: float, count: int | None = None) -> Any:
    return np.exp(random.uniform(np.log(least), np.log(most), count))


def scattered(random: Generator, shape: Shape, count: int, paired: float) -> tuple[Plane, Plane]:
    """The rows and columns of `count` pixels, and of a partner for the share that is `paired`."""
    places = np.stack(np.unravel_index(random.integers(0, shape[0] * shape[1], count), shape), 1)
    firsts = places[random.random(count) < paired]
    places = np.concatenate([places, firsts + random.choice(PARTNERS, len(firsts))])
    rows, columns = places[((places >= 0) & (places < shape)).all(axis=1)].T
    return rows, columns


def particle_track(
    random: Generator, shape: Shape, length: float, *, width: int = 1, diffusion: float = 0
) -> tuple[Plane, Plane, Plane]:
    """The rows, columns and charges of one straight track. The charge is about 1 along its middle.

    `diffusion` is the sigma, in pixels, by which the charge spreads before it is collected.
    """
    angle = random.uniform(0, np.pi) if random.random() < 0.8 else random.choice((0, np.pi / 2))
    along = np.arange(0, length, 0.5) - length / 2
    path = np.rint(random.uniform(0, shape) + np.outer(along, (np.sin(angle), np.cos(angle))))
    across = (1, 0) if abs(np.cos(angle)) > abs(np.sin(angle)) else (0, 1)
    places = np.unique(
        np.concatenate([path + np.multiply(across, n) for n in range(width)]), axis=0
    )
    charges = 1 + random.choice((0, 0.3, 0.5, 0.7)) * random.uniform(-1, 1, len(places))
    if diffusion:
        around = np.mgrid[-1:2, -1:2].reshape(2, -1).T
        shares = np.exp(-(around**2).sum(axis=1) / (2 * diffusion**2))
        places, merged = np.unique((places[:, None] + around).reshape(-1, 2), False, True, axis=0)
        charges = np.bincount(merged.ravel(), np.outer(charges, shares / shares.sum()).ravel())
    inside = ((places >= 0) & (places < shape)).all(axis=1)
    rows, columns = places[inside].astype(np.intp).T
    return rows, columns, charges[inside]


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


class Tramline(NamedTuple):
    column: float
    #: Columns for each row.
    slant: float
    half_width: float
    opacity: float
    #: 0 for black, or 1 for white.
    tone: int
    #: It wanders so many columns, in a turn of so many radians a frame.
    swing: float
    pace: float

    @classmethod
    def anywhere(cls, random: Generator, width: int) -> "Tramline":
        column, slant = random.uniform(0.05, 0.95) * width, random.normal(0, 0.003)
        half_width, opacity = log_uniform(random, 0.5, 2), log_uniform(random, 0.12, 0.7)
        wander = random.uniform(0, 2.5), random.uniform(0.1, 0.4)
        return cls(
            column, slant, float(half_width), float(opacity), int(random.integers(2)), *wander
        )

    def opacities(self, random: Generator, shape: Shape, frame: int = 0) -> Plane:
        y, x = np.ogrid[: shape[0], : shape[1]]
        knots = random.uniform(0.45, 1.4, shape[0] // 40 + 2)
        strength = self.opacity * np.interp(y / 40, np.arange(len(knots)), knots)
        middle = (
            self.column + self.slant * y + self.swing * np.sin(self.pace * (frame + y / shape[0]))
        )
        opacities = strength * np.exp(-(((x - middle) / self.half_width) ** 2) / 2)
        return np.where(opacities < 0.004, 0, np.minimum(opacities, 1))


def scratched(
    frames: Iterable[Plane], lines: Iterable[Tramline], random: Generator, top: int
) -> Iterator[Plane]:
    lines = list(lines)
    for number, frame in enumerate(frames):
        mixed = np.atleast_3d(frame).astype(float)
        for line in lines:
            mixed += (line.tone * top - mixed) * line.opacities(random, frame.shape[:2], number)[
                ..., None
            ]
        yield np.rint(mixed).astype(frame.dtype).reshape(frame.shape)
