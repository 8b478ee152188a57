"""Records a datapath's operations, and leaves open when each one happens.

A `Graph` stands in for a `Pipeline`, and its `Recorded` values for `Timed` ones, so the same
functions build either. A recorded lag is only the earliest that a value can be had.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

from amaranth import Module, Shape, Signal, Value

from ..datapath.pipeline import Lag, Pipeline, Timed, wire
from .depth import CYCLE, LUT, depth_of
from .ranges import Interval, bits_read, interval_of


@dataclass(eq=False)
class Net:
    """One result of an operation, at whatever lag. It is stored in the bits that it needs.

    `depth` is that of the logic that gives it, from the operation's operands or its own register.
    """

    source: "Operation"
    interval: Interval
    parts: int
    depth: int = 0

    @property
    def bits(self) -> int:
        return self.interval.shape.width * self.parts


class Table(NamedTuple):
    """A ROM's contents."""

    words: tuple[int, ...]
    width: int


@dataclass(eq=False)
class Operation:
    """Something that takes its operands at one lag, and gives its results `delay` after that.

    Attributes
    ----------
    build
        Makes the hardware, from the lag and the operands. It returns the results.
    delay
        Its lines or beats are a window's radius; the window spans twice as many.
    earliest
        The lag at which it was recorded.
    setup
        If it has registers of its own, the depth of what lies before them.
    table
        If it reads a ROM, that ROM.
    """

    operands: list[Net]
    build: Callable[..., Sequence[Timed]]
    delay: Lag
    earliest: Lag
    setup: int = 0
    table: Table | None = None
    results: list[Net] = field(default_factory=list)


class Recorded(Timed):
    """A value in a `Graph`. Its parts are sockets, which are wired up once it is scheduled."""

    def __init__(self, graph: "Graph", net: Net, shape: Shape, lag: Lag, name: str) -> None:
        sockets = [Signal(shape, name=f"{name}_in") for _ in range(net.parts)]
        super().__init__(cast(Pipeline, graph), sockets, lag, name)
        self.graph, self.net = graph, net
        graph.sockets.update((id(socket), self) for socket in sockets)

    def at(self, lag: Lag) -> "Recorded":
        return Recorded(self.graph, self.net, self.shape(), lag, self.name)

    def later(self, cycles: int) -> Timed:
        """Registers that the schedule must keep, as for a long wire."""
        if not cycles:
            return self
        operation = Operation([self.net], lambda _, v: [v.later(1)], Lag(cycles=1), self.lag, CYCLE)
        return self._like(operation, [self.net.interval])[0].later(cycles - 1)

    def _like(self, operation: Operation, intervals: Sequence[Interval]) -> list[Timed]:
        shapes = [self.shape()] * len(intervals)
        return self.graph.add(operation, intervals, shapes, self.net.parts, self.name)

    def window(self, build: Callable[..., list[Timed]], taps: int, delay: Lag) -> list[Timed]:
        """Record a column or a row. Its middle tap is this same value."""
        intervals = [Interval.around([self.net.interval, [0]])] * taps
        operation = Operation([self.net], lambda _, *a, **k: build(*a, **k), delay, self.lag)
        found = self._like(operation, intervals)
        if not delay.cycles:
            for offset, net in enumerate(operation.results, -(taps // 2)):
                net.depth = LUT * min(abs(offset), 2)
        found[taps // 2] = self
        return [
            tap.at(found[0].lag._replace(cycles=self.lag.cycles + max(delay.cycles, 1)))
            for tap in found
        ]


class Graph:
    def __init__(self, pipeline: Pipeline, m: Module) -> None:
        self._pipeline, self._m = pipeline, m
        self.format, self.stride = pipeline.format, pipeline.stride
        self.operations: list[Operation] = []
        self.sockets: dict[int, Recorded] = {}

    def add(
        self,
        operation: Operation,
        intervals: Sequence[Interval],
        shapes: Sequence[Shape],
        parts: int,
        name: str,
    ) -> list[Timed]:
        self.operations.append(operation)
        operation.results = [Net(operation, interval, parts) for interval in intervals]
        lag = Lag(*map(sum, zip(operation.earliest, operation.delay)))
        return [Recorded(self, *each, lag, name) for each in zip(operation.results, shapes)]

    def input(self, value: Timed) -> Timed:
        """A value of the pipeline, which stays where it is."""
        operation, shape = Operation([], lambda _: [value], Lag(), value.lag), value.shape()
        return self.add(operation, [Interval.of(shape)], [shape], len(value.parts), value.name)[0]

    def output(self, values: Sequence[Any], lag: Lag, take: Callable[..., object]) -> Operation:
        """Hand values back to the pipeline, in step."""

        def build(_: Lag, *placed: Timed) -> list[Timed]:
            take(*(_widened(*pair) for pair in zip(placed, values)))
            return []

        self.operations.append(Operation([value.net for value in values], build, Lag(), lag, CYCLE))
        return self.operations[-1]

    def register(self, parts: Sequence[Value], shape: Shape, lag: Lag, name: str) -> Timed:
        """Whether it gets its register is for the schedule to say."""
        return self._expression(parts, shape, lag, name, cycles=1)

    def wire(self, parts: Sequence[Value], shape: Shape, lag: Lag, name: str) -> Timed:
        return self._expression(parts, shape, lag, name, cycles=0)

    def add_opposed(self, a: Timed, b: Timed, *, ordered: bool) -> Timed:
        """As a subtraction, which needs no inverters on any chip that has LUT RAM."""
        assert ordered, "only a comparison needs this"
        return wire(lambda x, y: (y - x)[-1], a, b, name="greater")

    def read(
        self, address: Recorded, table: Table, fields: Sequence[tuple[int, Interval]]
    ) -> list[Timed]:
        """Record a read of a ROM. `fields` has the lowest bit and the bounds of each entry."""

        def build(lag: Lag, _: Timed, words: Sequence[Value]) -> list[Timed]:
            lag = lag._replace(cycles=lag.cycles + 1)
            return [
                self._pipeline.register([word[low:] for word in words], bounds.shape, lag, "entry")
                for low, bounds in fields
            ]

        operation = Operation([address.net], build, Lag(cycles=2), address.lag, CYCLE, table)
        intervals = [bounds for _, bounds in fields]
        shapes = [bounds.shape for bounds in intervals]
        return self.add(operation, intervals, shapes, address.net.parts, "entry")

    def _operands(self, parts: Sequence[Value]) -> dict[Recorded, range]:
        """The values that some expressions read, and the span of the bits that they read."""
        spans: dict[Recorded, range] = {}
        for signal, bits in bits_read(parts):
            if value := self.sockets.get(id(signal)):
                span = spans.get(value, bits)
                spans[value] = range(min(span.start, bits.start), max(span.stop, bits.stop))
        return spans

    def _cut(self, value: Recorded, bits: range) -> Net:
        """Only some bits of a value, so that the rest need not wait with them."""
        socket = value.parts[0]
        interval = interval_of(socket[bits.start : bits.stop], {id(socket): value.net.interval})

        def build(lag: Lag, whole: Timed) -> list[Timed]:
            parts = [part[bits.start : bits.stop] for part in _widened(whole, value).parts]
            return [self._pipeline.wire(parts, interval.shape, lag, value.name)]

        operation = Operation([value.net], build, Lag(), value.lag)
        self.add(operation, [interval], [], value.net.parts, value.name)
        return operation.results[0]

    def _expression(
        self, parts: Sequence[Value], shape: Shape, lag: Lag, name: str, cycles: int
    ) -> Timed:
        spans = self._operands(parts)
        nets = [v.net if len(bits) == len(v) else self._cut(v, bits) for v, bits in spans.items()]
        known = {id(socket): value.net.interval for value in spans for socket in value.parts}
        interval = Interval.around(interval_of(part, known) for part in parts).within(shape)

        def build(lag: Lag, *operands: Timed) -> list[Timed]:
            for (value, bits), operand in zip(spans.items(), operands):
                self._m.d.comb += [
                    socket.eq(part.shift_left(bits.start))
                    for socket, part in zip(value.parts, operand.parts)
                ]
            return [self._pipeline.wire(parts, interval.shape, lag, name)]

        operation = Operation(nets, build, Lag(), lag)
        (result,) = self.add(operation, [interval], [shape], len(parts), name)
        operation.results[0].depth = depth_of(parts[0])
        return result.at(lag._replace(cycles=lag.cycles + cycles))


def _widened(placed: Timed, recorded: Timed) -> Timed:
    """A stored value in the shape that it was recorded with."""
    if placed.shape() == recorded.shape():
        return placed
    return placed.pipeline.wire(placed.parts, recorded.shape(), placed.lag, placed.name)
