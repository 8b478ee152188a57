"""Windows: a value's neighbours above, below and beside it, with the frame's borders applied.

The border mode and the stride are the core's, unless a window is given its own.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from amaranth import Cat, Mux, Value

from ..operators.arithmetic import count, one_hot_mux, total
from ..schedule.graph import Recorded
from .pipeline import Lag, Pipeline, Timed, step

#: The smallest frame has planes of 8x8 samples, which one reflection covers up to this radius.
MAX_RADIUS = 7


def _check(radius: int) -> None:
    if not 0 <= radius <= MAX_RADIUS:
        raise ValueError(f"a window's radius is 0 to {MAX_RADIUS}, not {radius}")


def _inside(offset: int, room: int, border: str) -> int:
    """Where `offset` lands when only `room` samples lie on its side of the centre."""
    if abs(offset) <= room:
        return offset
    edge = room if offset > 0 else -room
    return edge if border == "replicate" else 2 * edge - offset


def _line_selects(
    pipeline: Pipeline, top: Lag, radius: int, offset: int, border: str, stride: int
) -> dict[int, Timed]:
    """For the tap `offset` lines below the centre: each line it may show, and when it does."""
    centre = top.lines + radius * stride

    def in_frame(target: int) -> Timed:
        """All lines from the centre's neighbour to `target` lines below it are active."""
        key = "in_frame", top, radius, target, stride
        if key not in pipeline.shared:
            away = range(1, abs(target) * stride + 1)
            lines = [centre - n if target > 0 else centre + n for n in away]
            active = [pipeline.active.at(top._replace(lines=line)) for line in lines]
            pipeline.shared[key] = pipeline.register(
                [Cat(tag.parts for tag in active).all()], active[0].shape(), top, "in_frame"
            )
        return pipeline.shared[key]

    side = 1 if offset > 0 else -1
    terms: dict[int, list[tuple[list[Timed], list[Timed]]]] = defaultdict(list)
    for room in range(abs(offset) + 1):
        source = _inside(offset, room, border)
        # A frame that was cut short may lack the mirrored line too; the tap is then zero.
        needed = [in_frame(n) for n in dict.fromkeys((side * room, source)) if n]
        terms[source].append((needed, [in_frame(side * (room + 1))] if room < abs(offset) else []))

    def select(cases: list[tuple[list[Timed], list[Timed]]]) -> Timed:
        def holds(needed: list[Timed], absent: list[Timed]) -> Value:
            return Cat([v.parts[0] for v in needed], [~v.parts[0] for v in absent]).all()

        chosen = Cat(holds(*case) for case in cases).any()
        lag = Lag(centre, top.beats, top.cycles + 1)
        return pipeline.register([chosen], chosen.shape(), lag, "line_select")

    return {source: select(cases) for source, cases in terms.items()}


def column(
    value: Timed,
    radius: int,
    border: str | None = None,
    *,
    stride: int | None = None,
    older: int = 0,
) -> list[Timed]:
    """`value` from `radius` lines above to `radius` lines below. Three cycles of latency.

    The column is taken `older` lines after the soonest that it could be, from the same RAM.
    """
    _check(radius)
    if radius == 0:
        return [value]
    pipeline, stride = value.pipeline, stride or value.pipeline.stride
    border = border or pipeline.format.border
    if isinstance(value, Recorded):
        build = partial(column, radius=radius, border=border, stride=stride)
        return value.window(build, 2 * radius + 1, Lag(lines=radius * stride, cycles=3))
    top = value.lag._replace(lines=value.lag.lines + older)
    centre = value.lines_ago(older + radius * stride)
    taps = []
    for offset in range(-radius, radius + 1):
        if offset == 0:
            taps.append(centre.later(1))
            continue
        key = "line_selects", top, radius, offset, border, stride
        if key not in pipeline.shared:
            pipeline.shared[key] = _line_selects(pipeline, top, radius, offset, border, stride)
        selects = pipeline.shared[key]
        # Seen from the centre line, its neighbours are different values of the same lag.
        sources = [
            Timed(pipeline, value.lines_ago(older + (radius - n) * stride).parts, centre.lag)
            for n in selects
        ]
        taps.append(
            step(one_hot_mux, list(selects.values()), sources, shape=value.shape(), name="column")
        )
    return taps


def _beat_select(pipeline: Pipeline, lag: Lag, reach: int, side: int, rooms: list[int]) -> Value:
    """High when the number of beats on one side of the centre, up to `reach`, is in `rooms`."""
    last = pipeline.last_at(lag)
    key = "beat_select", last, reach, side, tuple(rooms)
    if key not in pipeline.shared:
        # Worked out a beat ahead, so that the select comes straight from a register.
        ages = range(reach - 1, -1, -1) if side > 0 else range(reach, 2 * reach)
        ends = [last.beats_ago(age)[0] for age in ages]
        cases = [Cat([~end for end in ends[:room]], ends[room : room + 1]).all() for room in rooms]
        like = Timed(pipeline, [], lag, "beat_select")
        pipeline.shared[key] = pipeline.hold([Cat(cases).any()], pipeline.valid(lag.cycles), like)
    return pipeline.shared[key][0]


def row(
    value: Timed,
    radius: int,
    border: str | None = None,
    *,
    stride: int | None = None,
    registered: bool = True,
) -> list[Timed]:
    """`value` from `radius` pixels to the left to `radius` to the right. One cycle of latency."""
    _check(radius)
    if radius == 0:
        return [value]
    pipeline, format = value.pipeline, value.pipeline.format
    lanes, stride = format.pixels_per_clock, stride or pipeline.stride
    channels = len(value.parts) // lanes
    reach = -(-radius * stride // lanes)
    if isinstance(value, Recorded):
        build = partial(row, radius=radius, border=border, stride=stride, registered=False)
        return value.window(build, 2 * radius + 1, Lag(beats=reach))
    lag = value.lag._replace(beats=value.lag.beats + reach)
    value.beats_ago(2 * reach)

    def tap(offset: int, lane: int, channel: int) -> Value:
        side = 1 if offset > 0 else -1
        beside = lanes - 1 - lane if side > 0 else lane
        rooms: dict[int, list[int]] = defaultdict(list)
        for beats in range(reach + 1):
            room = (beats * lanes + beside) // stride
            rooms[_inside(offset, room, border or format.border)].append(beats)
        sources = []
        for source in rooms:
            beat, source_lane = divmod(lane + source * stride, lanes)
            sources.append(value.beats_ago(reach - beat)[source_lane * channels + channel])
        if len(sources) == 1:
            return sources[0]
        selects = [_beat_select(pipeline, value.lag, reach, side, r) for r in rooms.values()]
        return Mux(selects[0], *sources) if len(sources) == 2 else one_hot_mux(selects, sources)

    return [
        (pipeline.register if registered else pipeline.wire)(
            [tap(offset, lane, channel) for lane in range(lanes) for channel in range(channels)],
            value.shape(),
            lag,
            "window",
        )
        if offset
        else value.at(lag._replace(cycles=lag.cycles + registered))
        for offset in range(-radius, radius + 1)
    ]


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
