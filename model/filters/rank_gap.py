"""A switching median that looks for a gap in the sorted window, after Hanji and Latte."""

from functools import reduce
from itertools import pairwise

import numpy as np

from ..compiled.fused import fused, sample_limits
from ..filter import Filter, Restored
from ..operators.windows import Plane, ranked, window, window_ranks
from ..options import HIGH, LOW


def stand_in(ordered: list[Plane], low: int, high: int) -> Plane:
    """The value that takes the place of a sorted window's extreme samples."""
    median = ordered[4]
    smallest = largest = median
    for above in ordered[5:]:
        smallest = np.where(smallest <= low, above, smallest)
    for below in ordered[3::-1]:
        largest = np.where(largest >= high, below, largest)
    found = np.where(median <= low, smallest, largest)
    mean = (ordered[0].astype(np.uint32) + median + ordered[8] + 1) // 3
    return np.where((found <= low) | (found >= high), mean.astype(median.dtype), found)


@fused(low=sample_limits, high=sample_limits)
def rank_gap(plane: Plane, *, bits: int, border: str, low: int, high: int) -> Restored:
    samples = window(plane, 3, border)
    extreme = window((plane <= low) | (plane >= high), 3, border)
    estimate = stand_in(window_ranks(plane, 3, border, range(9)), low, high)
    corrected = [np.where(bad, estimate, sample) for bad, sample in zip(extreme, samples)]
    centre, ordered = corrected[4], ranked(corrected)
    gaps = [above - below for below, above in pairwise(ordered)]
    widest = reduce(np.maximum, gaps[1:7])
    outlier = (centre == ordered[0]) & (gaps[0] > widest)
    outlier = outlier | (centre == ordered[8]) & (gaps[7] > widest)
    return Restored(np.where(outlier, estimate, centre), outlier | extreme[4])


FILTER = Filter(
    name="rank-gap",
    summary="replaces extreme samples and lone outliers in a 3x3 window; for salt and pepper",
    own_options=(LOW, HIGH),
    restore=rank_gap,
    is_fused=True,
    vertical_radius=lambda settings: 1,
)
