"""The values that a datapath is written with.

Each call records an operation in a graph, and the scheduler later picks when it happens. A value
has one part for each sample of a beat, and each operation is repeated for every part, so a filter
written for one grey sample serves every format.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from amaranth import Shape, Signal, Value

from ..memory.delays import LineBuffer
from ..schedule.emit import emit
from ..schedule.expressions import CYCLE, Interval, bits_read, depth_of, interval_of
from ..schedule.graph import Graph, Net, Operand, Operation
from ..schedule.pipeline import Lag, Placed, common_lag, flattened, for_each_part


@dataclass(frozen=True, eq=False)
class Timed:
    """A value in a datapath. `lag` is the earliest that it can be had, not when it will be."""

    graph: Graph
    net: Net
    declared: Shape
    lag: Lag
    name: str
    #: How much later than its user the net is taken. See `ahead`.
    offset: Lag = Lag()  # noqa: RUF009

    def __len__(self) -> int:
        return self.declared.width

    def shape(self) -> Shape:
        return self.declared

    @property
    def parts(self) -> int:
        """One for each sample of a beat, or one for them all."""
        return self.net.parts

    def arrival(self, lines: int) -> int:
        """The first cycle at which this value can lag by `lines`."""
        through_ram = lines > self.lag.lines and not self.net.source.is_local
        return self.lag.cycles + LineBuffer.latency * through_ram

    def not_before(self, lag: Lag) -> "Timed":
        return replace(self, lag=lag)

    def unshifted(self) -> "Timed":
        """The same value as a net of its own, for an operation that keeps copies of it."""
        is_plain = self.offset == Lag() and not self.net.source.is_local
        return self if is_plain else wire(lambda v: v, self, name=self.name)

    def registered(self, count: int = 1) -> "Timed":
        """Through registers that the schedule must keep, as a long wire needs."""
        if not count:
            return self
        (later,) = record(
            lambda _, placed: [placed.later(1)],
            [self.unshifted()],
            Lag(cycles=1),
            [(self.net.interval, self.declared)],
            self.parts,
            self.name,
            setup=CYCLE,
        )
        return later.registered(count - 1)


def _add(
    graph: Graph,
    operation: Operation,
    results: Sequence[tuple[Interval, Shape]],
    parts: int,
    name: str,
) -> list[Timed]:
    graph.operations.append(operation)
    operation.results = [Net(operation, interval, parts) for interval, _ in results]
    lag = operation.earliest.plus(operation.delay)
    return [
        Timed(graph, net, shape, lag, name) for net, (_, shape) in zip(operation.results, results)
    ]


def _earliest(values: Sequence[Timed]) -> Lag:
    return Lag(*(max(each, 0) for each in common_lag(values)))


def record(
    build: Callable[..., Sequence[Placed]],
    operands: Sequence[Timed],
    delay: Lag,
    results: Sequence[tuple[Interval, Shape]] = (),
    parts: int = 1,
    name: str = "value",
    **fields: Any,
) -> list[Timed]:
    """Add any `Operation`. `results` has the bounds and the declared shape of each."""
    taken = [Operand(value.net, value.offset) for value in operands]
    operation = Operation(taken, build, delay, _earliest(operands), **fields)
    return _add(operands[0].graph, operation, results, parts, name)


def entering(graph: Graph, value: Placed) -> Timed:
    """An input of the datapath, which stays where it is."""
    operation = Operation([], lambda _: [value], Lag(), value.lag, is_pinned=True)
    results = [(Interval.of(value.shape()), value.shape())]
    return _add(graph, operation, results, len(value.parts), value.name)[0]


def leaving(values: Sequence[Timed], take: Callable[..., object]) -> None:
    """Once they are scheduled, hand these values to `take`, in step."""

    def build(_: Lag, *placed: Placed) -> list[Placed]:
        take(*(widened(each, value.shape()) for each, value in zip(placed, values)))
        return []

    values = [value.unshifted() for value in values]
    record(build, values, Lag(), setup=CYCLE)


def finish(results: Sequence[Timed]) -> list[Placed]:
    """Schedule and build the graph that ends in these values. Returns them, in step."""
    placed: list[Placed] = []
    leaving(results, lambda *each: placed.extend(each))
    emit(results[0].graph)
    return placed


def local(
    graph: Graph,
    build: Callable[[Lag], Sequence[Value]],
    shape: Any,
    name: str,
    *,
    parts: int = 1,
    cycles: int = 0,
) -> Timed:
    """A value that `build` makes afresh at any lag, from `cycles` on, and so never waits."""

    def placed(lag: Lag) -> list[Placed]:
        return [Placed(graph.pipeline, build(lag), lag, name)]

    operation = Operation([], placed, Lag(), Lag(cycles=cycles), is_pinned=True, is_local=True)
    shape = Shape.cast(shape)
    return _add(graph, operation, [(Interval.of(shape), shape)], parts, name)[0]


def steady(graph: Graph, value: Value) -> Timed:
    """A constant, or a signal that holds still during a frame."""
    result = local(graph, lambda _: [value], value.shape(), "steady")
    result.net.interval = interval_of(value, {})
    return result


def widened(placed: Placed, shape: Shape) -> Placed:
    """A stored value, in the shape that it was declared with."""
    if placed.shape() == shape:
        return placed
    return placed.pipeline.wire(placed.parts, shape, placed.lag, placed.name)


def align(*values: Timed) -> list[Timed]:
    """The same values. Columns that are taken of them will be in step, and share one RAM."""
    lag = common_lag(values)
    return [value.not_before(lag) for value in values]


def ahead(value: Timed, beats: int = 0, *, lines: int = 0, cycles: int = 0) -> Timed:
    """`value` as it is so much further along the raster, or back if that is negative.

    Unlike a window, it pays no heed to the ends of a line or frame. With `cycles`, an operation
    gets it early, to put a register of its own after it.
    """
    shift, back = Lag(lines, beats, cycles), Lag(-lines, -beats, -cycles)
    return replace(value, lag=value.lag.plus(shift), offset=value.offset.plus(back))


def along_raster(value: Timed, offsets: Sequence[int]) -> list[Timed]:
    """`value` at several distances `ahead`, as the taps of one shift register."""

    def build(lag: Lag, *taps: Placed) -> list[Placed]:
        return [Placed(tap.pipeline, tap.parts, lag, tap.name) for tap in taps]

    newest_first = sorted(offsets, reverse=True)
    operands = [ahead(value, offset) for offset in newest_first]
    results = [(value.net.interval, value.shape())] * len(operands)
    taps = dict(zip(newest_first, record(build, operands, Lag(), results, value.parts, value.name)))
    return [taps[offset] for offset in offsets]


def _cut(value: Timed, socket: Signal, bits: range) -> Timed:
    """Only some bits of a value, so that the rest need not wait with them."""
    interval = interval_of(socket[bits.start : bits.stop], {id(socket): value.net.interval})

    def build(lag: Lag, whole: Placed) -> list[Placed]:
        parts = [part[bits.start : bits.stop] for part in widened(whole, value.shape()).parts]
        return [whole.pipeline.wire(parts, interval.shape, lag, value.name)]

    return record(build, [value], Lag(), [(interval, interval.shape)], value.parts, value.name)[0]


def _expression(
    values: Sequence[Timed],
    make: Callable[[dict[Timed, list[Signal]]], Sequence[Value]],
    shape: Any,
    name: str,
    cycles: int,
) -> Timed:
    """`make` gets a socket for each part of each value. They are wired up once it is scheduled."""
    graph, lag = values[0].graph, _earliest(values)
    sockets = {v: [Signal(v.shape(), name="") for _ in range(v.parts)] for v in values}
    owners = {id(socket): value for value, each in sockets.items() for socket in each}
    parts = make(sockets)
    shape = Shape.cast(shape or parts[0].shape())

    spans: dict[Timed, range] = {}
    for signal, bits in bits_read(parts):
        if (value := owners.get(id(signal))) is not None:
            span = spans.get(value, bits)
            spans[value] = range(min(span.start, bits.start), max(span.stop, bits.stop))
    taken = [
        value if len(bits) == len(value) else _cut(value.not_before(lag), sockets[value][0], bits)
        for value, bits in spans.items()
    ]
    known = {key: value.net.interval for key, value in owners.items()}
    interval = Interval.around(interval_of(part, known) for part in parts).within(shape)
    # Where steps are merged, the schedule says which of them get their register.
    has_register = bool(cycles) and not graph.tuning.merge_steps

    def build(lag: Lag, *operands: Placed) -> list[Placed]:
        for (value, bits), operand in zip(spans.items(), operands):
            graph.m.d.comb += [
                socket.eq(part.shift_left(bits.start))
                for socket, part in zip(sockets[value], operand.parts)
            ]
        make = graph.pipeline.register if has_register else graph.pipeline.wire
        return [make(parts, interval.shape, lag, name)]

    operands = [Operand(value.net, value.offset) for value in taken]
    operation = Operation(operands, build, Lag(cycles=int(has_register)), lag)
    (result,) = _add(graph, operation, [(interval, shape)], len(parts), name)
    if graph.tuning.merge_steps:
        result.net.depth = depth_of(parts[0])
    return result.not_before(lag.plus(Lag(cycles=cycles)))


def _apply(
    function: Callable[..., Any], operands: Sequence[Any], shape: Any, name: str | None, cycles: int
) -> Timed:
    # A lambda is named after the function that holds it.
    name = name or function.__qualname__.split(".")[0].strip("_<>").lower()
    return _expression(
        flattened(operands),
        lambda parts: for_each_part(function, operands, parts),
        shape,
        name,
        cycles,
    )


def step(
    function: Callable[..., Any],
    *operands: Timed | Sequence[Timed],
    shape: Any = None,
    name: str | None = None,
) -> Timed:
    """One register stage: `function` of the operands, brought into step.

    `function` gets an Amaranth value for each operand, or a list for a list. It may also use
    constants, and signals that hold still during a frame. `shape` narrows or widens the result.
    """
    return _apply(function, operands, shape, name, cycles=1)


def wire(
    function: Callable[..., Any],
    *operands: Timed | Sequence[Timed],
    shape: Any = None,
    name: str | None = None,
) -> Timed:
    """As `step`, with no register."""
    return _apply(function, operands, shape, name, cycles=0)


def regroup(function: Callable[..., Sequence[Value]], *values: Timed) -> Timed:
    """A value with other parts. `function` gets a list of each one's, and returns the new ones."""
    return _expression(
        values, lambda parts: function(*(parts[v] for v in values)), None, values[0].name, cycles=0
    )


def parts_of(value: Timed, which: slice) -> Timed:
    return regroup(lambda parts: parts[which], value)


def side_by_side(values: Sequence[Timed]) -> Timed:
    """One value with all their parts, so that one `step` works on them all."""
    return regroup(lambda *each: flattened(each), *values)


def add_opposed(a: Timed, b: Timed, *, ordered: bool) -> Timed:
    """`a + ~b` or `b + ~a`, whichever needs no inverters on an iCE40.

    If `ordered`, the result is one bit: high if a > b, low if a < b, and either if a == b.
    """
    if ordered and a.graph.tuning.merge_steps:
        return wire(lambda x, y: (y - x)[-1], a, b, name="greater")

    def build(lag: Lag, x: Placed, y: Placed) -> list[Placed]:
        both = Shape(max(len(x), len(y))) if ordered else a.shape()
        return [x.pipeline.add_opposed(widened(x, both), widened(y, both), lag, ordered=ordered)]

    shape, name = (Shape(1), "greater") if ordered else (Shape(len(a) + 1), "difference")
    return record(build, [a, b], Lag(), [(Interval.of(shape), shape)], a.parts, name)[0]
