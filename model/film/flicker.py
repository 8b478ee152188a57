"""Flicker, flashes and cuts, measured along the raster."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..compiled.fused import fused
from ..operators.windows import Plane, window

#: A larger difference is dirt or motion, not flicker.
MAX_FLICKER = 15
FLICKER_SPAN_BITS, SURGE_SPAN_BITS = 6, 7
#: With this many `mismatches` in both neighbours, a pixel is left alone. A blotch makes 10 at most.
UNRELATED = 18
#: How far the widest sum reaches along the raster.
REACH = 1 << SURGE_SPAN_BITS - 1


class Flicker(NamedTuple):
    """How a frame differs from a neighbour that has been moved to lie over it."""

    #: What to add to the neighbour.
    offset: Plane
    #: How many samples nearby the neighbour does not match, in fours. At a cut most do not.
    mismatches: Plane
    #: 1 where the frame is well above the neighbour, and -1 where well below; in `run_on` lines.
    side: Plane


def run_on(plane: Plane) -> Plane:
    """Each line with `REACH` samples of the stream on each side, since sums run on as it does."""
    width = plane.shape[1]
    return sliding_window_view(np.pad(plane.ravel(), REACH), width + 2 * REACH)[::width]


def _line_sum(values: Plane, span_bits: int) -> Plane:
    """Sums of `2**span_bits` samples along a line, with one more to the right than to the left."""
    values = values.astype(np.int16)
    sums = values + window(values, (1, 3), "replicate")[2]
    for doubling in range(span_bits - 1):
        left, *_, right = window(sums, (1, (2 << doubling) + 1), "replicate")
        sums = left + right
    return sums


@fused()
def _flicker(own: Plane, other: Plane) -> Flicker:
    difference = own.astype(np.int16) - other
    gated = difference * (abs(difference) <= MAX_FLICKER)
    offset = _line_sum(gated, FLICKER_SPAN_BITS) + (1 << FLICKER_SPAN_BITS - 1) >> FLICKER_SPAN_BITS
    mismatches = _line_sum((difference >= 16) | (difference < -16), SURGE_SPAN_BITS) >> 2
    side = (difference >= 8).astype(np.int8) - (difference < -8)
    return Flicker(offset.astype(np.int8), mismatches.astype(np.int8), side)


def between(own: Plane, other: Plane) -> Flicker:
    """Given the guides of a frame and of its moved neighbour."""
    offset, mismatches, side = _flicker(run_on(own), run_on(other))
    return Flicker(offset[:, REACH:-REACH], mismatches[:, REACH:-REACH], side)


@fused(one=(-1, 1), other=(-1, 1))
def _surge(one: Plane, other: Plane) -> tuple[Plane]:
    return (_line_sum(one * (one == other), SURGE_SPAN_BITS),)


def surge(previous: Flicker, next: Flicker) -> Plane:
    """How many more samples nearby are above both neighbours than below both, as in a flash."""
    return _surge(previous.side, next.side)[0][:, REACH:-REACH]
