"""Where in the frame a sample is. Each is counted afresh wherever it is used."""

from typing import NamedTuple

from amaranth import Cat, Mux, Value

from ..config import TALLEST
from ..schedule.counters import beat_counter, columns_of, line_register, row_counter
from ..schedule.graph import Graph
from ..schedule.pipeline import Lag
from .values import Timed, local, steady


class Position(NamedTuple):
    """Counted from 0 at the top left. Bits that are not used cost nothing."""

    column: Timed
    row: Timed


def position(graph: Graph) -> Position:
    m, pipeline, format = graph.m, graph.pipeline, graph.format
    column = local(
        graph,
        lambda lag: columns_of(beat_counter(m, pipeline, lag), format),
        range(format.max_width),
        "column",
        parts=format.samples_per_beat,
    )
    row = local(graph, lambda lag: [row_counter(m, pipeline, lag)], range(TALLEST), "row")
    return Position(column, row)


def beat_number(graph: Graph) -> Timed:
    """The beat's place in its line, as one part."""
    shape = range(graph.format.beats_per_line)
    return local(graph, lambda lag: [beat_counter(graph.m, graph.pipeline, lag)], shape, "beat")


def last_beat_number(graph: Graph) -> Timed:
    """The `beat_number` at which the frame's lines end. It is known once the first is in."""
    pipeline, beat = graph.pipeline, beat_counter(graph.m, graph.pipeline, Lag())
    ends = pipeline.valid(0) & pipeline.last.parts[0] & pipeline.active.parts[0]
    return steady(graph, pipeline.hold([beat], ends, pipeline.input([beat], "last_beat"))[0])


def is_active(graph: Graph) -> Timed:
    """High in the lines of a frame, and low in those that flush it."""
    return local(graph, lambda lag: graph.pipeline.active.at(lag).parts, 1, "active")


def line_number(graph: Graph) -> Timed:
    """The lines since the frame's first, with those that flush it. After 63 comes 56 again."""

    def counted(state: Value, active: Value) -> Value:
        more = (state[:6] + 1)[:6] | Cat(0, 0, 0, state[3:6].all().replicate(3))
        return Cat(Mux(active & ~state[6], 0, more)[:6], active)

    def build(lag: Lag) -> list[Value]:
        before = lag.plus(Lag(cycles=-1))
        return [line_register(graph.m, graph.pipeline, before, 7, counted)[:6]]

    return local(graph, build, 6, "line", cycles=1)
