"""Medians for sparse flags and a mean for dense ones, after Tamilselvam, Mahesh and Prabu."""

import numpy as np

from ..compiled.fused import fused
from ..filter import Filter, Restored
from ..operators.windows import (
    Plane,
    box_sum,
    distance,
    rounded_mean,
    select,
    where_rare,
    window,
    window_ranks,
)

MOST_FLAGS_FOR_3X3 = 4
MOST_FLAGS_FOR_5X5 = 12


def _from_5x5(samples: list[Plane], flags: list[Plane]) -> Plane:
    nothing = np.zeros_like(samples[0], np.uint32)
    count = sum((~each for each in flags), nothing)
    total = sum((np.where(bad, 0, each) for bad, each in zip(flags, samples)), nothing)
    mean = rounded_mean(total, np.maximum(count, 1)).astype(samples[0].dtype)
    use_mean = (count < 25 - MOST_FLAGS_FOR_5X5) & (count > 0)
    return np.where(use_mean, mean, select(samples, [12])[0])


@fused()
def median_mean(plane: Plane, *, bits: int, border: str) -> Restored:
    least, median, greatest = window_ranks(plane, 3, border, (0, 4, 8))
    flags = 4 * distance(plane, median).astype(np.uint32) > least.astype(np.uint32) + greatest
    crowded = flags & (box_sum(flags, 3, border) > MOST_FLAGS_FOR_3X3)
    around = (window(each, 5, border) for each in (plane, flags))
    result = where_rare(crowded, _from_5x5, np.where(flags, median, plane), *around)
    return Restored(result, flags)


FILTER = Filter(
    name="median-mean",
    summary="a 3x3 or 5x5 median or a mean, by the count of flags; for light salt and pepper",
    own_options=(),
    restore=median_mean,
    is_fused=True,
    vertical_radius=lambda settings: 3,
)
