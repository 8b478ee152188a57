"""Repeated frames and cuts, told by the difference between consecutive frames."""

from collections.abc import Sequence

import numpy as np

from unspeck.model.operators.windows import Plane, distance

#: A frame repeats the one before if it changes by less than this share of what its neighbours do.
REPEAT = 0.2
#: It also changes by less than this, or any short shot between two cuts would pass for repeats.
MAX_REPEAT_CHANGE = 50
#: A cut changes this many times as much as the frames beside it do, and by this much at least.
CUT, MIN_CUT_CHANGE = 3, 500


def change(a: Plane, b: Plane) -> float:
    """The mean square difference of two guides, capped so that a few specks do not rule it."""
    capped = np.minimum(distance(a, b), np.full(a.shape[1], 64, np.uint8))
    return int(np.square(capped, dtype=np.uint16).sum(axis=1, dtype=np.uint32).sum()) / capped.size


def is_repeat(changes: Sequence[float | None], index: int) -> bool:
    """`changes` has each frame's `change` from the one before, or None if they differ in kind."""
    own = changes[index]
    sides = changes[max(index - 2, 0) : index], changes[index + 1 : index + 3]
    usual = [max(known) for side in sides if (known := [n for n in side if n is not None])]
    return own is not None and bool(usual) and own < min(REPEAT * min(usual), MAX_REPEAT_CHANGE)


def is_cut(changes: Sequence[float | None], index: int) -> bool:
    """Whether a frame starts another shot. `changes` is as for `is_repeat`."""
    own, beside = (
        changes[index],
        (*changes[max(index - 1, 0) : index], *changes[index + 1 : index + 2]),
    )
    usual = [each for each in beside if each is not None]
    return own is not None and bool(usual) and own > max(CUT * max(usual), MIN_CUT_CHANGE)
