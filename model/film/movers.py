"""Finds small things that move too fast for the block search, such as a ball.

Like dirt, such a thing is in only one of three frames at any one place. But the frames before and
after each have a match for it, equally far off on opposite sides.
"""

import numpy as np

from ..compiled.fused import fused
from ..operators.windows import Plane
from .classifier import Guide

CELL = 4
#: How far off the candidates may be: in cells, and usually in pixels.
REACH_DOWN, USUAL_REACH = 3, 16
#: A pixel stands out if it lies this far outside the 3x3 ranges of both other frames.
STANDS_OUT, CANDIDATE_STANDS_OUT = 16, 24
#: A candidate counts only where the other two frames differ by less than this.
STILL = 8
#: A cell's mark: that something stands out, whether upwards, and the top bits of how light or dark.
TONE_BITS = 5
UP, PRESENT = 1 << TONE_BITS, 2 << TONE_BITS
#: Pixels this near a cell that has its matches are kept too.
MARGIN = 3


def _marks(own: Guide, one: Guide, other: Guide, least: int) -> Plane:
    above = own.level - np.maximum(one.high, other.high) >= least
    below = np.minimum(one.low, other.low) - own.level >= least
    tone = (own.level >> 8 - TONE_BITS).astype(np.int8)
    return above * (PRESENT + UP + tone) + below * (PRESENT + UP - 1 - tone)


def _greatest_in_cells(marks: Plane) -> Plane:
    height, width = (side - side % CELL for side in marks.shape)
    rows = np.maximum.reduce([marks[n:height:CELL] for n in range(CELL)])
    return np.maximum.reduce([rows[:, n:width:CELL] for n in range(CELL)])


@fused(**dict.fromkeys(("own", "before", "after", "moved_before", "moved_after"), (0, 255)))
def _marks_and_candidates(
    own: Plane, moved_before: Plane, moved_after: Plane, before: Plane, after: Plane
) -> tuple[Plane, ...]:
    present, *moved = map(Guide.of, (own, moved_before, moved_after))
    unmoved = Guide.of(before), Guide.of(after)
    candidates = (
        _marks(one, present, other, CANDIDATE_STANDS_OUT) * (abs(own - other.level) < STILL)
        for one, other in (unmoved, unmoved[::-1])
    )
    return _marks(present, moved[0], moved[1], STANDS_OUT), *candidates


def _matches(a: Plane, b: Plane) -> Plane:
    return (a >> TONE_BITS == b >> TONE_BITS) & (abs(a - b) <= 1)


def movers(own: Plane, moved: list[Plane], unmoved: list[Plane], reach: int) -> Plane:
    """The pixels to leave alone, given the neighbours' guides with and without motion compensation.

    Candidates are sought without it, since the search steers round what is in one frame only.
    """
    marks, *candidates = map(_greatest_in_cells, _marks_and_candidates(own, *moved, *unmoved))
    across = reach // CELL
    before, after = (np.pad(each, ((REACH_DOWN,) * 2, (across,) * 2)) for each in candidates)
    rows, columns = np.nonzero(marks)
    marks, moving = marks[rows, columns], np.zeros(len(rows), bool)
    for y in range(2 * REACH_DOWN + 1):
        for x in range(2 * across + 1):
            opposite = after[rows + 2 * REACH_DOWN - y, columns + 2 * across - x]
            moving |= _matches(marks, before[rows + y, columns + x]) & _matches(marks, opposite)
    kept = np.zeros(np.add(own.shape, 2 * MARGIN), bool)
    side = np.arange(CELL + 2 * MARGIN)
    tops, lefts = (CELL * each[moving, None, None] for each in (rows, columns))
    kept[tops + side[:, None], lefts + side] = True
    return kept[MARGIN:-MARGIN, MARGIN:-MARGIN]
