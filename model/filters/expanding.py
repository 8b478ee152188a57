"""The decision-based expanding-window median (DBEWMF), after Sethi and Arora."""

from ..compiled.fused import fused, sample_limits
from ..filter import Filter, Restored
from ..operators.windows import Plane, grow_median, mean_of, where_rare, window
from ..options import HIGH, LOW, MAX_WINDOW, Option


def good_needed(max_window: int) -> dict[int, int]:
    """How many samples that are not extreme each window must hold: over a quarter of all."""
    return {size: size * size // 4 + 1 for size in range(3, max_window + 1, 2)}


@fused(low=sample_limits, high=sample_limits)
def expanding(
    plane: Plane, *, bits: int, border: str, passes: int, max_window: int, low: int, high: int
) -> Restored:
    result = plane
    for _ in range(passes):
        source = result
        extreme = (source <= low) | (source >= high)
        result, unserved = grow_median(source, extreme, good_needed(max_window), border)
    result = where_rare(unserved, mean_of, result, window(source, max_window, border))
    return Restored(result, (plane <= low) | (plane >= high))


PASSES = Option(name="passes", help="how many times the filter runs", default=3, choices=(1, 2, 3))

FILTER = Filter(
    name="expanding",
    summary="replaces extreme samples from a growing window; for heavy salt and pepper",
    own_options=(PASSES, MAX_WINDOW, LOW, HIGH),
    restore=expanding,
    is_fused=True,
    vertical_radius=lambda settings: settings["passes"] * (settings["max_window"] // 2),
)
