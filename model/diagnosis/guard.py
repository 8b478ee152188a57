"""The last checks before "auto" hands a result over."""

import numpy as np

from ..filter import planes, strips
from ..operators.windows import Plane, distance, squares_of, window
from .choice import Choice

#: A result may change this many times the samples that were found damaged, and a few more.
OVERREACH, ALLOWANCE = 4, 32
#: A smaller change than this, in 8-bit steps, does not count.
VISIBLE = 16


def excess(before: Plane, after: Plane, choice: Choice) -> int:
    """How many samples changed, if that is far more than were found damaged; or else 0."""
    if choice.damaged is None:
        return 0
    visible = VISIBLE << int(choice.options.get("used_bits", choice.bits)) - 8
    changed = sum(
        int(np.count_nonzero(distance(before[rows], after[rows]) >= visible))
        for rows, _, _ in strips(before.shape, 0)
    )
    return changed * (changed > OVERREACH * choice.damaged * before.size + ALLOWANCE)


def is_inverted(mask: Plane, picture: Plane, bayer: bool) -> bool:
    """Whether a mask covers most pixels, and those that it leaves are too few or the odd ones."""
    share = mask.mean()
    if share <= 0.5 or share > 0.95:
        return bool(share > 0.95)
    odd, marked = [], []
    for square in squares_of(mask.shape):
        first = next(planes(picture[square]))
        for plane, flags in zip(planes(first, bayer), planes(mask[square], bayer)):
            odd.append(abs(plane - np.median(window(plane, 5, "reflect"), axis=0)).ravel())
            marked.append(flags.ravel())
    oddness, inside = np.concatenate(odd), np.concatenate(marked)
    if inside.all() or not inside.any():
        return False
    return bool(oddness[~inside].mean() > 2 * oddness[inside].mean())
