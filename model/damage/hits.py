"""Draws what goes wrong in a sensor: the charge that particles and leaky pixels add."""

from typing import Any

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
