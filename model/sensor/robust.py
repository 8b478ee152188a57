"""Order statistics: rough estimates of the scene that no few defects can move."""

from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane, ranked
from .arithmetic import EXACT

#: Of five samples this far apart, a cluster or a track covers two at most.
SPREAD = (-4, -2, 0, 2, 4)


def kept_ranks(bayer: bool) -> tuple[int, int]:
    """The ranks among nine samples of one colour, from 0, that bound a plausible centre."""
    return (2, 6) if bayer else (2, 5)


class Bounds(NamedTuple):
    low: Plane
    high: Plane
    #: What to put in place of a sample that is known to be bad, before it is held to the bounds.
    stand_in: Plane


def bounds(codes: Plane, bayer: bool, known_bad: int) -> Bounds:
    step = 1 + bayer
    at = EXACT.window(codes, step)
    ordered = ranked([at(y, x) for y in (-step, 0, step) for x in (-step, 0, step)])
    low, high = (ordered[rank] for rank in kept_ranks(bayer))
    pairs = [(at(0, -step), at(0, step)), (at(-step, 0), at(step, 0))]
    across, down = (a + b >> 1 for a, b in pairs)
    no_across, no_down = ((a == known_bad) | (b == known_bad) for a, b in pairs)
    stand_in = np.where(no_across, np.where(no_down, 0, down), across)
    return Bounds(low, high, stand_in)


class Medians(NamedTuple):
    """Medians of spread samples. A line in the scene survives the one that runs along it."""

    down: Plane
    across: Plane
    both: Plane


def medians(codes: Plane) -> Medians:
    def median(plane: Plane, y: int, x: int) -> Plane:
        at = EXACT.window(plane, SPREAD[-1])
        return ranked([at(y * away, x * away) for away in SPREAD], keep=3)[2]

    down = median(codes, 1, 0)
    return Medians(down, median(codes, 0, 1), median(down, 0, 1))
