"""Rank-ordered absolute differences (ROAD), after Vijaykumar and Jothibasu."""

import numpy as np

from ..filter import Filter, Restored
from ..operators.windows import Plane, distance, gather, grow_median, ranked, window
from ..options import MAX_WINDOW, Option, top_of


def road_sum(plane: Plane, border: str) -> Plane:
    """The sum of the five smallest distances from the centre, its own zero among them."""
    nearest = ranked([distance(sample, plane) for sample in window(plane, 3, border)], keep=5)
    return sum(nearest[1:], nearest[0].astype(np.uint32))


def unflagged_needed(max_window: int) -> dict[int, int]:
    """How many unflagged samples each window size must hold to be used."""
    return {size: 1 if size == max_window else 3 for size in range(3, max_window + 1, 2)}


def road(plane: Plane, *, bits: int, border: str, threshold: int, max_window: int) -> Restored:
    flags = road_sum(plane, border) >= threshold
    result, unserved = grow_median(plane, flags, unflagged_needed(max_window), border)
    result.put(unserved, ranked(gather(plane, 3, border, unserved))[4])
    return Restored(result, flags)


THRESHOLD = Option(
    name="threshold",
    help="flag a sample whose ROAD sum reaches this",
    default=lambda bits: 40 << (bits - 8),
    limits=lambda bits: (0, top_of(bits + 2)),
    runtime=True,
)

FILTER = Filter(
    name="road",
    summary="flags samples unlike their four nearest neighbours; for random-valued noise",
    own_options=(THRESHOLD, MAX_WINDOW),
    restore=road,
    vertical_radius=lambda settings: 1 + settings["max_window"] // 2,
)
