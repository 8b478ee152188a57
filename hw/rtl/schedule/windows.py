"""The hardware of a column and of a row of taps, with the frame's borders applied."""

from collections import defaultdict

from amaranth import Cat, Mux, Value

from unspeck.model.operators.windows import across_the_edge

from ..logic import one_hot_mux
from .pipeline import Lag, Pipeline, Placed, stage


def tile_border(period: int) -> str:
    """The border of a mosaic, past which a tap shows its colour on the centre's other side."""
    return f"tile{period}"


def _inside(offset: int, room: int, border: str) -> int:
    """Where `offset` lands when only `room` samples lie on its side of the centre."""
    if abs(offset) <= room:
        return offset
    if border.startswith("tile"):
        return across_the_edge(offset, int(border[-1]))
    edge = room if offset > 0 else -room
    return edge if border == "replicate" else 2 * edge - offset


def _line_selects(
    pipeline: Pipeline, top: Lag, radius: int, offset: int, border: str, stride: int
) -> dict[int, Placed]:
    """For the tap `offset` lines below the centre: each line it may show, and when it does."""
    centre = top.lines + radius * stride

    def in_frame(target: int) -> Placed:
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
    terms: dict[int, list[tuple[list[Placed], list[Placed]]]] = defaultdict(list)
    for room in range(abs(offset) + 1):
        source = _inside(offset, room, border)
        # A frame that was cut short may lack the mirrored line too; the tap is then zero.
        needed = [in_frame(n) for n in dict.fromkeys((side * room, source)) if n]
        terms[source].append((needed, [in_frame(side * (room + 1))] if room < abs(offset) else []))

    def select(cases: list[tuple[list[Placed], list[Placed]]]) -> Placed:
        def holds(needed: list[Placed], absent: list[Placed]) -> Value:
            return Cat([v.parts[0] for v in needed], [~v.parts[0] for v in absent]).all()

        chosen = Cat(holds(*case) for case in cases).any()
        lag = Lag(centre, top.beats, top.cycles + 1)
        return pipeline.register([chosen], chosen.shape(), lag, "line_select")

    return {source: select(cases) for source, cases in terms.items()}


def column(value: Placed, radius: int, border: str, stride: int, older: int = 0) -> list[Placed]:
    """Three cycles. It is taken `older` lines after the soonest it could be, from the same RAM."""
    pipeline = value.pipeline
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
            Placed(pipeline, value.lines_ago(older + (radius - n) * stride).parts, centre.lag)
            for n in selects
        ]
        taps.append(
            stage(one_hot_mux, list(selects.values()), sources, shape=value.shape(), name="column")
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
        like = Placed(pipeline, [], lag, "beat_select")
        pipeline.shared[key] = pipeline.hold([Cat(cases).any()], pipeline.valid(lag.cycles), like)
    return pipeline.shared[key][0]


def row(value: Placed, radius: int, border: str, stride: int, registered: bool) -> list[Placed]:
    """The taps from left to right, through one cycle if they are `registered`."""
    pipeline, lanes = value.pipeline, value.pipeline.format.pixels_per_clock
    channels, reach = len(value.parts) // lanes, -(-radius * stride // lanes)
    lag = value.lag._replace(beats=value.lag.beats + reach)
    value.beats_ago(2 * reach)

    def tap(offset: int, lane: int, channel: int) -> Value:
        side = 1 if offset > 0 else -1
        beside = lanes - 1 - lane if side > 0 else lane
        rooms: dict[int, list[int]] = defaultdict(list)
        for beats in range(reach + 1):
            room = (beats * lanes + beside) // stride
            rooms[_inside(offset, room, border)].append(beats)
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
