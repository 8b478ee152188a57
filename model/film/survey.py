"""What a few frames say about a sequence: whether it is dirty, and which frames are repeats."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane, distance
from .classifier import EVEN_STRENGTH, WEIGHT_BITS, Guide
from .datapath import Scene

#: A frame repeats the one before if it changes by less than this share of what its neighbours do.
REPEAT = 0.2
#: It also changes by less than this, or any short shot between two cuts would pass for repeats.
MOST_REPEAT_CHANGE = 50
#: A cut changes this many times as much as the frames beside it do, and by this much at least.
CUT, LEAST_CUT_CHANGE = 3, 500
#: A tape's dropout is at least this long, on one line.
DROPOUT = 6
#: A speck is round if its variance is under this many times greater one way than another.
ROUND = 2
#: A frame whose median is under this share of its range is a detector's floor, and no picture.
FLOOR = 1 / 16


def change(a: Plane, b: Plane) -> float:
    """The mean square difference of two guides, capped so that a few specks do not rule it."""
    capped = np.minimum(distance(a, b), np.full(a.shape[1], 64, np.uint8))
    return int(np.square(capped, dtype=np.uint16).sum(axis=1, dtype=np.uint32).sum()) / capped.size


def is_repeat(changes: Sequence[float | None], index: int) -> bool:
    """`changes` has each frame's `change` from the one before, or None if they differ in kind."""
    own = changes[index]
    sides = changes[max(index - 2, 0) : index], changes[index + 1 : index + 3]
    usual = [max(known) for side in sides if (known := [n for n in side if n is not None])]
    return own is not None and bool(usual) and own < min(REPEAT * min(usual), MOST_REPEAT_CHANGE)


def is_cut(changes: Sequence[float | None], index: int) -> bool:
    """Whether a frame starts another shot. `changes` is as for `is_repeat`."""
    own, beside = (
        changes[index],
        (*changes[max(index - 1, 0) : index], *changes[index + 1 : index + 2]),
    )
    usual = [each for each in beside if each is not None]
    return own is not None and bool(usual) and own > max(CUT * max(usual), LEAST_CUT_CHANGE)


class Specks(NamedTuple):
    """A round flash, or any on an empty floor, may be the very thing measured, and is not here."""

    dark: int
    bright: int


def _outside(one: Guide, other: Guide) -> Plane:
    return (one.level > other.high + 8) | (one.level < other.low - 8)


def sure_specks(scene: Scene, movers: Plane | None = None, weight: Plane | None = None) -> Specks:
    """Count the specks that `film` takes out of calm places, where motion cannot be to blame.

    Those among `movers` do not count. `weight` saves working it out again.
    """
    from scipy import ndimage

    own, before, after = scene.guides
    disagree = _outside(before, after) | _outside(after, before)
    calm = ndimage.uniform_filter(disagree, 31, np.float32) < 0.1
    calm &= (
        ndimage.uniform_filter(_outside(own, before) & _outside(own, after), 61, np.float32) < 0.1
    )
    below = np.minimum(before.low, after.low) - own.level > 16
    above = own.level - np.maximum(before.high, after.high) > 16
    # Lone pixels are noise, which other filters are for.
    calm &= True if movers is None else ~movers
    solid = [
        ndimage.minimum_filter(each, 2) | ndimage.minimum_filter(each, (1, DROPOUT))
        for each in (below & calm, above & calm)
    ]
    if not any(each.any() for each in solid):
        return Specks(0, 0)
    weight = scene.shares(EVEN_STRENGTH)[0] if weight is None else weight
    taken = weight >= (1 << WEIGHT_BITS) - 2
    dark = ndimage.label(solid[0] & taken, np.ones((3, 3)))[1]
    low, middle = np.quantile(own.level[::4, ::4], (0.01, 0.5))
    if middle - low < FLOOR * (own.level.max() - low):
        return Specks(dark, 0)
    spots, _ = ndimage.label(above & taken, np.ones((3, 3)))
    boxes = ndimage.find_objects(spots)
    sure = np.setdiff1d(spots[solid[1]], [0])
    return Specks(dark, sum(not _is_round(spots[boxes[n - 1]] == n) for n in sure))


def _is_round(spot: Plane) -> bool:
    # A pixel's own variance, 1/12, would make a small spot's shape a matter of chance; so add more.
    spread = np.cov(np.nonzero(spot), bias=True) + np.eye(2) / 4
    least, most = np.linalg.eigvalsh(spread)
    return bool(most < ROUND * least)
