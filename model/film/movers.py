"""Finds small objects that move too fast for the block search, such as a ball.

Like dirt, such an object is in only one of three frames at any one place. But the frames before and
after each have a match for it, equally far off on opposite sides. Dirt makes such matches by
chance, so each gets a grade, and the dirtier the film, the higher the grade that it needs.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..compiled.fused import fused
from ..operators.windows import Plane, window
from ..sensor.arithmetic import EXACT
from . import motion
from .blocks import CELL_BITS
from .classifier import Guide

CELL = 4
#: How far off the candidates may be: in cells up and down, and by default in pixels across.
REACH_DOWN, USUAL_REACH = 5, 64
#: In 8-bit steps: a pixel stands out if it is this far outside both other frames' 3x3 ranges.
STANDS_OUT = 16
#: A cell's mark: that something stands out, whether upwards, and the top bits of how light or dark.
TONE_BITS = 5
UP, PRESENT = 1 << TONE_BITS, 2 << TONE_BITS
#: For each grade from 1 up, by how much the tones may differ. For grade 1, one match will do if the
#: other would be past the frame's side, since the object is then entering or leaving.
TOLERANCES = 3, 1, 0
#: For each grade, pixels this many rows and columns from a match get it too.
MARGINS = (4, 3), (4, 3), (3, 1)


def _marks(level: Plane, low: Plane, high: Plane, bits: int) -> Plane:
    gap, tone = STANDS_OUT >> 8 - bits, (level >> bits - TONE_BITS).astype(np.int8)
    above, below = level - high >= gap, low - level >= gap
    return above * (PRESENT + UP + tone) + below * (PRESENT + UP - 1 - tone)


def _greatest_in_cells(marks: Plane, side: int) -> Plane:
    height, width = (length - length % side for length in marks.shape)
    rows = np.maximum.reduce([marks[n:height:side] for n in range(side)])
    return np.maximum.reduce([rows[:, n:width:side] for n in range(side)])


@fused(**dict.fromkeys(("own", "before", "after"), (0, 255)))
def _own_marks(own: Plane, before: Plane, after: Plane) -> tuple[Plane]:
    low, high = (
        pick(*window(pick(before, after).astype(np.int16), 3, "replicate"))
        for pick in (EXACT.least, EXACT.most)
    )
    return (_marks(own.astype(np.int16), low, high, 8),)


@fused(**dict.fromkeys(("own", "before", "after"), (0, (1 << CELL_BITS) - 1)))
def _candidates(own: Plane, before: Plane, after: Plane) -> tuple[Plane, ...]:
    """They are sought at half size, and with no motion compensation, so as to be ready early."""
    present, *sides = map(Guide.of, (own, before, after))
    return tuple(
        _marks(a.level, np.minimum(present.low, b.low), np.maximum(present.high, b.high), CELL_BITS)
        for a, b in (sides, sides[::-1])
    )


def grades(own: Plane, moved: list[Plane], unmoved: list[Plane], reach: int) -> Plane:
    """Each pixel's grade, given the neighbours' guides with and without motion compensation.

    Each line of a cell tries a quarter of the vertical offsets, and the margin joins them up.
    """
    top, left = MARGINS[0]
    result = np.zeros(np.add(own.shape, (2 * top, 2 * left)), np.int8)
    marks, across = _greatest_in_cells(_own_marks(own, *moved)[0], CELL), reach // CELL
    rows, columns = np.nonzero(marks)
    if rows.size:
        gaps, reaches = [], np.array([[REACH_DOWN], [across]])
        for each in _candidates(*map(motion.cells, (own, *unmoved))):
            padded = np.pad(
                _greatest_in_cells(each, CELL // 2).astype(np.int8), reaches.repeat(2, 1)
            )
            near = sliding_window_view(padded, 2 * reaches[:, 0] + 1)[rows, columns]
            gaps.append(abs(near - marks[rows, columns, None, None].astype(np.int8)))
        before, after = gaps[0], gaps[1][:, ::-1, ::-1]
        both = np.maximum(before, after).min(axis=2)
        found = sum((both <= each).astype(np.int8) for each in TOLERANCES)
        places = columns[:, None, None] + np.arange(-across, across + 1)
        is_past = (places < 0) | (places >= marks.shape[1])
        lone = (before <= TOLERANCES[0]) & is_past[..., ::-1] | (after <= TOLERANCES[0]) & is_past
        found = np.maximum(found, lone.any(axis=2))
        found = np.stack([found[:, line::CELL].max(axis=1) for line in range(CELL)], axis=1)
        for grade, (down, beside) in enumerate(MARGINS, 1):
            number, line = (each[:, None, None] for each in np.nonzero(found >= grade))
            tall, wide = np.ogrid[-down : down + 1, -beside : CELL + beside]
            result[
                top + CELL * rows[number] + line + tall, left + CELL * columns[number] + wide
            ] = grade
    return result[top:-top, left:-left]
