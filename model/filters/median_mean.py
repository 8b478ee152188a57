"""Medians for sparse flags and a mean for dense ones, after Tamilselvam, Mahesh and Prabu."""

import numpy as np

from ..filter import Filter, Restored
from ..operators.windows import Plane, box_sum, distance, gather, ranked, rounded_mean, window

MOST_FLAGS_FOR_3X3 = 4
MOST_FLAGS_FOR_5X5 = 12


def median_mean(plane: Plane, *, bits: int, border: str) -> Restored:
    ordered = ranked(window(plane, 3, border))
    least, median, greatest = (ordered[rank].astype(np.uint32) for rank in (0, 4, 8))
    flags = 4 * distance(plane, median) > least + greatest
    result = np.where(flags, ordered[4], plane)

    crowded = np.flatnonzero(flags & (box_sum(flags, 3, border) > MOST_FLAGS_FOR_3X3))
    samples, good = gather(plane, 5, border, crowded), gather(~flags, 5, border, crowded)
    count = good.sum(axis=0)
    mean = rounded_mean((samples * good).sum(axis=0, dtype=np.int64), np.maximum(count, 1))
    use_mean = (25 - count > MOST_FLAGS_FOR_5X5) & (count > 0)
    result.put(crowded, np.where(use_mean, mean, ranked(samples)[12]))
    return Restored(result, flags)


FILTER = Filter(
    name="median-mean",
    summary="a 3x3 or 5x5 median or a mean, by the count of flags; for light salt and pepper",
    own_options=(),
    restore=median_mean,
    vertical_radius=lambda settings: 3,
)
