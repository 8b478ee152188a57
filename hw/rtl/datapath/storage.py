"""Values that a datapath keeps from beat to beat, or from line to line."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Shape, Value

from ..memory.ram import RegisteredRam
from ..schedule.counters import line_register
from ..schedule.depth import CYCLE
from ..schedule.graph import Graph
from ..schedule.origins import origin_of_call
from ..schedule.pipeline import Lag, Placed
from ..schedule.ranges import Interval
from .position import is_active
from .values import Timed, ahead, record, widened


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
    scheduled at most `within` cycles after its read, so the caller knows which later reads see it.
    """

    def __init__(self, graph: Graph, *, depth: int, bits: int, parts: int, within: int) -> None:
        self._graph, self._shape, self._parts, self._within = graph, Shape(bits), parts, within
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
