"""State that goes by place: the position of a sample, and values kept from line to line."""

from collections.abc import Callable
from typing import Any, NamedTuple

from amaranth import Cat, Mux, Shape, Signal, Value

from ..config import TALLEST
from ..memory.ram import RegisteredRam
from ..schedule.counters import beat_counter, columns_of, line_register, row_counter
from ..schedule.expressions import CYCLE, Interval
from ..schedule.graph import Graph
from ..schedule.origins import origin_of_call
from ..schedule.pipeline import Lag, Placed
from .values import Timed, ahead, local, record, steady, widened, wire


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


def _enable(when: Placed) -> Value:
    """`when` comes a cycle early, so that an enable is driven straight from a register."""
    pipeline = when.pipeline
    enable = pipeline.valid(when.lag.cycles) & when.parts[0]
    return pipeline.register([enable], Shape(1), when.lag, "enable").parts[0]


def held(value: Timed, when: Timed) -> Timed:
    """`value` as it was at the latest beat at which `when` was high. One cycle."""

    def build(lag: Lag, placed: Placed, early: Placed) -> list[Placed]:
        parts = placed.pipeline.hold(placed.parts, _enable(early), placed)
        return [Placed(placed.pipeline, parts, lag.plus(Lag(cycles=1)), value.name)]

    operands, results = [value, ahead(when, cycles=1)], [(value.net.interval, value.shape())]
    return record(build, operands, Lag(cycles=1), results, value.parts, value.name, setup=CYCLE)[0]


def running_count(flag: Timed, clear: Value, start: int = 0) -> Timed:
    """`start` and the flags up to each beat of the frame, with its own. `clear` starts a frame."""
    graph, shape = flag.graph, Shape.cast(range(start + flag.graph.format.max_width * TALLEST + 1))

    def build(lag: Lag, early: Placed) -> list[Placed]:
        count = Signal(shape, reset_less=True, name="count")
        with graph.m.If(_enable(early)):
            graph.m.d.sync += count.eq(count + 1)
        with graph.m.If(clear):
            graph.m.d.sync += count.eq(start)
        return [Placed(graph.pipeline, [count], lag.plus(Lag(cycles=1)), "count")]

    counted = wire(lambda a, b: a & b, flag, is_active(graph), name="counted")
    results = [(Interval.of(shape), shape)]
    return record(
        build, [ahead(counted, cycles=1)], Lag(cycles=1), results, name="count", setup=CYCLE
    )[0]


def each_line(graph: Graph, bits: int, update: Callable[..., Any], *operands: Timed) -> Timed:
    """A register that takes `update(itself, active, *operands)` as each line starts. One cycle."""

    def build(lag: Lag, _: Placed, *placed: Placed) -> list[Placed]:
        given = [widened(each, value.shape()).parts[0] for each, value in zip(placed, operands)]
        state = line_register(graph.m, graph.pipeline, lag, bits, lambda *own: update(*own, *given))
        return [Placed(graph.pipeline, [state], lag.plus(Lag(cycles=1)), "line_state")]

    results = [(Interval.of(Shape(bits)), Shape(bits))]
    taken = [is_active(graph), *operands]
    return record(build, taken, Lag(cycles=1), results, name="line_state", setup=CYCLE)[0]


class Ram:
    """Block RAM that is read once and written once for each beat, in that order.

    A word has `parts` parts of `bits` bits. A read takes two cycles. The write for a beat is
    scheduled at most `beats` and `within` cycles after its read, so the caller knows which later
    reads see it.
    """

    def __init__(
        self, graph: Graph, *, depth: int, bits: int, parts: int, within: int, beats: int = 0
    ) -> None:
        self._graph, self._shape, self._parts, self._within = (
            graph,
            Shape(bits),
            parts,
            Lag(0, beats, within),
        )
        self._ram = RegisteredRam(width=bits * parts, depth=depth, kind=graph.format.ram)
        graph.m.submodules[origin_of_call().named(f"ram{len(graph.operations)}")] = self._ram

    def read(self, address: Timed) -> Timed:
        delay, ram = Lag(cycles=2), self._ram

        def build(lag: Lag, placed: Placed) -> list[Placed]:
            self._graph.m.d.comb += ram.read_address.eq(placed.parts[0])
            parts = [ram.read_data.word_select(n, self._shape.width) for n in range(self._parts)]
            return [Placed(placed.pipeline, parts, lag.plus(delay), "word")]

        results = [(Interval.of(self._shape), self._shape)]
        (word,) = record(build, [address], delay, results, self._parts, "word", setup=CYCLE)
        self._reading = word.net.source
        return word

    def write(self, address: Timed, word: Timed, when: Timed) -> None:
        ram = self._ram

        def build(_: Lag, place: Placed, data: Placed, early: Placed) -> list[Placed]:
            self._graph.m.d.comb += [
                ram.write.eq(_enable(early)),
                ram.write_address.eq(place.parts[0]),
                ram.write_data.eq(Cat(widened(data, self._shape).parts)),
            ]
            return []

        operands = [address, word, ahead(when, cycles=1)]
        record(build, operands, Lag(), setup=CYCLE, tied_to=(self._reading, self._within))
