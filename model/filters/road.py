"""Rank-ordered absolute differences (ROAD), after Vijaykumar and Jothibasu."""

import numpy as np

from ..compiled.fused import fused, sample_limits
from ..filter import Filter, Restored
from ..operators.windows import Plane, distance, grow_median, ranked, select, where_rare, window
from ..options import MAX_WINDOW, Option, top_of


def road_sum(plane: Plane, border: str) -> Plane:
    """The sum of the five smallest distances from the centre, its own zero among them."""
    samples = window(plane, 3, border)
    nearest = ranked([distance(sample, plane) for sample in samples[:4] + samples[5:]], keep=4)
    return sum(nearest[1:], nearest[0].astype(np.uint32))


def unflagged_needed(max_window: int) -> dict[int, int]:
    """How many unflagged samples each window size must hold to be used."""
    return {size: 1 if size == max_window else 3 for size in range(3, max_window + 1, 2)}


@fused(threshold=lambda bits: sample_limits(bits + 2))
def road(plane: Plane, *, bits: int, border: str, threshold: int, max_window: int) -> Restored:
    flags = road_sum(plane, border) >= threshold
    result, unserved = grow_median(plane, flags, unflagged_needed(max_window), border)
    result = where_rare(unserved, lambda s: select(s, [4])[0], result, window(plane, 3, border))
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
    is_fused=True,
    vertical_radius=lambda settings: 1 + settings["max_window"] // 2,
)
