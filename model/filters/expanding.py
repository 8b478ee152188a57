"""The decision-based expanding-window median (DBEWMF), after Sethi and Arora."""

import numpy as np

from ..filter import Filter, Restored
from ..operators.windows import Plane, gather, grow_median, rounded_mean
from ..options import HIGH, LOW, MAX_WINDOW, Option


def good_needed(max_window: int) -> dict[int, int]:
    """How many samples that are not extreme each window must hold: over a quarter of all."""
    return {size: size * size // 4 + 1 for size in range(3, max_window + 1, 2)}


def expanding(
    plane: Plane, *, bits: int, border: str, passes: int, max_window: int, low: int, high: int
) -> Restored:
    result = plane
    for _ in range(passes):
        source = result
        extreme = (source <= low) | (source >= high)
        result, unserved = grow_median(source, extreme, good_needed(max_window), border)
    total = gather(source, max_window, border, unserved).sum(axis=0, dtype=np.int64)
    result.put(unserved, rounded_mean(total, max_window**2))
    return Restored(result, (plane <= low) | (plane >= high))


PASSES = Option(name="passes", help="how many times the filter runs", default=3, choices=(1, 2, 3))

FILTER = Filter(
    name="expanding",
    summary="replaces extreme samples from a growing window; for heavy salt and pepper",
    own_options=(PASSES, MAX_WINDOW, LOW, HIGH),
    restore=expanding,
    vertical_radius=lambda settings: settings["passes"] * (settings["max_window"] // 2),
)
