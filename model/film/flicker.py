"""Flicker, flashes and cuts, measured along the raster."""

import numpy as np

from ..operators.windows import Plane

#: A larger difference is dirt or motion, not flicker.
MOST_FLICKER = 15
FLICKER_SPAN_BITS, SURGE_SPAN_BITS = 6, 7
#: With this much `unlike` in both neighbours, a pixel is left alone. A blotch makes 10 at most.
UNRELATED = 18
#: This many sums stay in cache.
AT_ONCE = 1 << 16


def raster_sum(values: Plane, span_bits: int) -> Plane:
    """Sums of `2**span_bits` samples. They run on from one line to the next, as a stream does."""
    half, sums = 1 << span_bits - 1, np.empty(values.size, np.int16)
    padded = np.pad(values.ravel(), (half - 1, half))
    for start in range(0, values.size, AT_ONCE):
        part = padded[start : start + AT_ONCE + 2 * half - 1].astype(np.int16)
        for doubling in range(span_bits):
            part = part[1 << doubling :] + part[: -1 << doubling]
        sums[start : start + AT_ONCE] = part
    return sums.reshape(values.shape)


def offset(difference: Plane) -> Plane:
    """What to add to a neighbour, given the frame less that neighbour."""
    gated = difference * (abs(difference) <= MOST_FLICKER)
    return raster_sum(gated, FLICKER_SPAN_BITS) + (1 << FLICKER_SPAN_BITS - 1) >> FLICKER_SPAN_BITS


def surge(to_previous: Plane, to_next: Plane) -> Plane:
    """How many more samples nearby are above both neighbours than below both, as in a flash."""
    above, below = np.minimum(to_previous, to_next) >= 8, np.maximum(to_previous, to_next) < -8
    return raster_sum(above.astype(np.int8) - below, SURGE_SPAN_BITS)


def unlike(difference: Plane) -> Plane:
    """How many samples nearby a neighbour does not match, in fours. At a cut most do not."""
    return raster_sum((difference >= 16) | (difference < -16), SURGE_SPAN_BITS) >> 2
