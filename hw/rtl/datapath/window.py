"""Windows: a value's neighbours above, below and beside it, with the frame's borders applied.

The border mode and the stride are the core's, unless a window is given its own.
"""

from collections.abc import Callable, Sequence

from ..operators.arithmetic import count, total
from ..schedule import windows
from ..schedule.expressions import LUT, Interval
from ..schedule.pipeline import Lag, Placed
from .values import Timed, record

#: The smallest frame has planes of 8x8 samples, which one reflection covers up to this radius.
MAX_RADIUS = 7


def _taps(value: Timed, radius: int, delay: Lag, build: Callable[..., list[Placed]]) -> list[Timed]:
    """Record a column or a row. Its middle tap is the value itself."""
    if not 0 <= radius <= MAX_RADIUS:
        raise ValueError(f"a window's radius is 0 to {MAX_RADIUS}, not {radius}")
    if radius == 0:
        return [value]
    value = value.unshifted()
    results = [(Interval.around([value.net.interval, [0]]), value.shape())] * (2 * radius + 1)
    taps = record(build, [value], delay, results, value.parts, value.name)
    if not delay.cycles:
        for offset, tap in enumerate(taps, -radius):
            tap.net.depth = LUT * min(abs(offset), 2)
    lag = taps[0].lag._replace(cycles=value.lag.cycles + max(delay.cycles, 1))
    taps[radius] = value
    return [tap.not_before(lag) for tap in taps]


def column(
    value: Timed,
    radius: int,
    border: str | None = None,
    *,
    stride: int | None = None,
) -> list[Timed]:
    """`value` from `radius` lines above to `radius` lines below. Three cycles of latency."""
    border, stride = border or value.graph.border, stride or value.graph.stride

    def build(lag: Lag, placed: Placed) -> list[Placed]:
        return windows.column(placed, radius, border, stride, older=lag.lines - placed.lag.lines)

    return _taps(value, radius, Lag(lines=radius * stride, cycles=3), build)


def row(
    value: Timed,
    radius: int,
    border: str | None = None,
    *,
    stride: int | None = None,
    registered: bool = True,
) -> list[Timed]:
    """`value` from `radius` pixels to the left to `radius` to the right.

    The taps are `registered` unless the schedule may merge steps, and so picks that itself.
    """
    graph = value.graph
    border, stride = border or graph.border, stride or graph.stride
    registered = registered and not graph.tuning.merge_steps

    def build(_: Lag, placed: Placed) -> list[Placed]:
        return windows.row(placed, radius, border, stride, registered)

    beats = -(-radius * stride // graph.format.pixels_per_clock)
    return _taps(value, radius, Lag(beats=beats, cycles=int(registered)), build)


def across(values: Sequence[Timed], radius: int, *, stride: int | None = None) -> list[Timed]:
    """The window, in reading order, whose centre column is `values`."""
    return [tap for value in values for tap in row(value, radius, stride=stride)]


def window(value: Timed, size: int | tuple[int, int], *, stride: int | None = None) -> list[Timed]:
    """The square or (rows, columns) window around `value`, in reading order, as the model's."""
    rows, columns = (size, size) if isinstance(size, int) else size
    return across(column(value, rows // 2, stride=stride), columns // 2, stride=stride)


def inner(taps: Sequence[Timed], size: int) -> list[Timed]:
    """The `size` by `size` middle of a larger square window."""
    side = round(len(taps) ** 0.5)
    span = range((side - size) // 2, (side + size) // 2)
    return [taps[y * side + x] for y in span for x in span]


def ring(taps: Sequence[Timed], size: int) -> list[Timed]:
    """The outermost taps of the `size` by `size` middle of a square window."""
    edge = (0, size - 1)
    return [tap for n, tap in enumerate(inner(taps, size)) if n // size in edge or n % size in edge]


def window_total(values: Sequence[Timed]) -> Timed:
    """The sum of the square window around a column, which is added up once for all its windows."""
    column_total = count(values) if len(values[0]) == 1 else total(values)
    return total(row(column_total, len(values) // 2))
