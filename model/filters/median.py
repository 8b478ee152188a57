"""The plain median: the baseline."""

from ..compiled.fused import fused
from ..filter import Filter, Restored
from ..operators.windows import Plane, window_ranks
from ..options import Option


@fused()
def median(plane: Plane, *, bits: int, border: str, size: int) -> Restored:
    """With no detector of its own, it flags the samples that it changes."""
    (result,) = window_ranks(plane, size, border, [size * size // 2])
    return Restored(result, result != plane)


FILTER = Filter(
    name="median",
    summary="the plain median of every window",
    own_options=(Option(name="size", help="side of the window", default=3, choices=(3, 5)),),
    restore=median,
    is_fused=True,
    vertical_radius=lambda settings: settings["size"] // 2,
)
