"""The registers and memories of a datapath that never stalls.

An iCE40 carry chain can only add, so comparing two registers costs a row of inverters, in area and
in time, unless one of them is stored inverted. The logic before a register inverts for free.

This is what the scheduler builds, and what the shell round a datapath is made of. A `Placed` value
is hardware at a known lag; asked for at a later one, it is delayed in line memory and registers.
Filters never see it: they are written with `datapath.values`.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from amaranth import Cat, Elaboratable, Module, Shape, Signal, Value

from ..config import VideoFormat
from ..memory.delays import SHALLOW, BeatDelay, DelayLine, LineBuffer
from .origins import Origin


class Polarities:
    """Soft constraints that two things be stored alike or opposite. The earliest ones win."""

    #: Stands for everything that cannot be inverted.
    PLAIN: Hashable = "plain"

    def __init__(self) -> None:
        self._parent: dict[Hashable, tuple[Hashable, bool]] = {}

    def _root(self, item: Hashable) -> tuple[Hashable, bool]:
        opposite = False
        while item in self._parent:
            item, flipped = self._parent[item]
            opposite ^= flipped
        return item, opposite

    def prefer(self, a: Hashable, b: Hashable, *, opposite: bool) -> None:
        (root_a, flip_a), (root_b, flip_b) = self._root(a), self._root(b)
        if root_a is not root_b:
            child, parent = (root_a, root_b) if root_b is self.PLAIN else (root_b, root_a)
            self._parent[child] = parent, flip_a ^ flip_b ^ opposite

    def inverted(self, item: Hashable) -> bool:
        return self._root(item)[1]


class Lag(NamedTuple):
    """How far a value is behind the input. Lines and beats pass only as the input flows."""

    lines: int = 0
    beats: int = 0
    cycles: int = 0

    def plus(self, other: "Lag") -> "Lag":
        return Lag(*map(sum, zip(self, other)))


class Placed:
    """A value in a `Pipeline`: one part for each sample of a beat, or one part for them all."""

    def __init__(
        self, pipeline: "Pipeline", parts: Sequence[Value], lag: Lag, name: str = "value"
    ) -> None:
        self.pipeline, self.parts, self.lag, self.name = pipeline, list(parts), lag, name
        #: What the signals of its copies are named after.
        self.label, self.location = name, pipeline.origin.location
        #: This value at every lag where it already exists; the list is shared among them.
        self.copies = [self]
        #: For a framing tag, what its history holds after reset.
        self.after_reset: int | None = None
        self._lines: list[Placed] = []
        self._line_source: Placed | None = None
        self._beats: list[list[Signal]] = []

    def __len__(self) -> int:
        return len(self.parts[0])

    def shape(self) -> Shape:
        return self.parts[0].shape()

    def copy(self, parts: Sequence[Value], lag: Lag) -> "Placed":
        """Record that `parts` hold this same value at another lag."""
        other = Placed(self.pipeline, parts, lag, self.name)
        other.copies, other.after_reset = self.copies, self.after_reset
        self.copies.append(other)
        return other

    def label_at(self, lag: Lag) -> str:
        """Its name, and the lines, beats and cycles by which it is then delayed."""
        first = self.copies[0]
        steps = zip("lbd", lag, first.lag)
        return first.label + "".join(f"_{unit}{new - old}" for unit, new, old in steps if new > old)

    def new_copy(self, lag: Lag) -> "Placed":
        """Signals that the caller drives with this value at another lag."""
        label, location = self.label_at(lag), self.copies[0].location
        return self.copy(self.pipeline.signals(self.shape(), len(self.parts), label, location), lag)

    def arrival(self, lines: int) -> int:
        """The first cycle at which this value can lag by `lines`."""
        through_ram = lines > self.lag.lines and self.after_reset is None
        return self.lag.cycles + LineBuffer.latency * through_ram

    def at(self, lag: Lag) -> "Placed":
        """This value delayed to `lag`, from the nearest copy that exists."""
        usable = [
            copy
            for copy in self.copies
            if copy.lag.lines <= lag.lines
            and copy.lag.beats <= lag.beats
            and copy.arrival(lag.lines) <= lag.cycles
        ]
        if not usable:
            raise ValueError(f"{self.name} at {self.lag} cannot be had as early as {lag}")
        value = max(usable, key=lambda copy: copy.lag)
        if value.lag == lag:
            return value
        # A tag's earlier lines cost a register each, so one long chain can serve them all.
        cycles_first = self.after_reset is not None and self.pipeline.has_long_delays
        if cycles_first:
            value = max(usable, key=lambda copy: (copy.lag.cycles, copy.lag))
        if span := self.pipeline.shared_delay(self, value.lag.cycles, lag):
            self.pipeline.delay_with_others(self.at(lag._replace(cycles=span.start)), len(span))
        elif cycles_first and value.lag.cycles < lag.cycles:
            self.pipeline.delay(value)
        elif value.lag.lines < lag.lines:
            source = value._line_source or value
            source.lines_ago(lag.lines - source.lag.lines)
        elif value.lag.beats < lag.beats:
            self.pipeline.delay_beats(value, lag.beats - value.lag.beats)
        else:
            self.pipeline.delay(value, lag.cycles - value.lag.cycles)
        return self.at(lag)

    def later(self, cycles: int) -> "Placed":
        return self.at(self.lag._replace(cycles=self.lag.cycles + cycles))

    def lines_ago(self, count: int) -> "Placed":
        """This value `count` lines earlier, with no regard for the frame's borders."""
        pipeline = self.pipeline
        while len(self._lines) <= count:
            lines = self.lag.lines + len(self._lines)
            lag = Lag(lines, self.lag.beats, self.arrival(self.lag.lines + 1))
            if self.after_reset is None:
                line = self.new_copy(lag)
            elif self._lines:
                ends = pipeline.valid(lag.cycles) & pipeline.last.at(lag._replace(lines=0)).parts[0]
                line = self.copy(pipeline.hold(self._lines[-1].parts, ends, self, lag), lag)
            else:
                line = self.copy(self.parts, lag)
            self._lines.append(line)
            self._lines[-1]._line_source = self
            if self.after_reset is None and len(self._lines) == 1:
                pipeline.store_lines(self, self._lines)
        return self._lines[count]

    def beats_ago(self, count: int) -> list[Value]:
        """The parts of this value `count` beats earlier, with no regard for the line's ends."""
        lines, beats, cycles = self.lag
        while len(self._beats) < count:
            newer = self._beats[-1] if self._beats else self.parts
            lag = Lag(lines, beats + len(self._beats) + 1, cycles)
            parts = self.pipeline.hold(newer, self.pipeline.valid(cycles), self, lag)
            # Once the beat has shifted in, the same registers are one beat less behind.
            self.copy(parts, Lag(lines, beats + len(self._beats), cycles + 1))
            self._beats.append(parts)
            self.copy(parts, lag)
        return self._beats[count - 1] if count else self.parts


class Pipeline(Elaboratable):
    """Collects the registers and memories of one datapath.

    Parameters
    ----------
    valid
        A beat enters. Beats may come with gaps, but nothing can stop one that has entered.
    last
        It is the last of its line. All lines of a frame are equally long.
    active
        Its line belongs to a frame. Lines that do not are what pushes a frame's last lines out.
    stride
        The distance between a window's taps, unless it is given its own. By default, the format's.
    """

    def __init__(
        self,
        format: VideoFormat,
        *,
        valid: Value,
        last: Value,
        active: Value,
        stride: int | None = None,
    ) -> None:
        self.format, self.stride = format, stride or format.stride
        #: That of the operation being built.
        self.origin = Origin()
        self.last, self.active = self.input([last], "last"), self.input([active], "active")
        self.last.after_reset, self.active.after_reset = 1, 0
        #: Lets helpers build a thing once, however often it is asked for.
        self.shared: dict[object, Any] = {}
        self._valid = [valid]
        self._names: Counter[str] = Counter()
        self._comb: list[Any] = []
        self._clocked: list[tuple[Value | None, list[Any]]] = []
        self._registers: dict[Placed, list[Value]] = {}
        self._delays: list[tuple[Placed, Placed]] = []
        self._long_delays: dict[range, list[tuple[Placed, Placed]]] = defaultdict(list)
        self._long_delay, self._register_long_delays = math.inf, False
        self._many_beats = math.inf
        self._beat_delays: list[BeatDelay] = []
        self._subtractions: list[tuple[Placed, Placed, Placed, bool]] = []
        self.reads_lines_early = False
        self._last_before: dict[Lag, Value] = {}
        self._stored: dict[Lag, list[tuple[Placed, list[Placed], Value]]] = defaultdict(list)

    def input(self, parts: Iterable[Value], name: str) -> Placed:
        """A value that enters with the beat."""
        return Placed(self, list(parts), Lag(), name)

    def delay_in_ram(
        self, *, from_cycles: float, from_beats: float = math.inf, registered: bool = False
    ) -> None:
        """From now on a delay this long goes through RAM, not a chain of registers."""
        self._many_beats = from_beats
        self._long_delay, self._register_long_delays = from_cycles, registered

    @property
    def has_long_delays(self) -> bool:
        return self._long_delay < math.inf

    def valid(self, cycles: int) -> Value:
        """High when there is a beat `cycles` into the pipeline."""
        while len(self._valid) <= cycles:
            self._valid.append(Signal(name=f"valid_d{len(self._valid)}"))
            self._clocked.append((None, [self._valid[-1].eq(self._valid[-2])]))
        return self._valid[cycles]

    def last_at(self, lag: Lag) -> Placed:
        """The end-of-line tag, which a lag of whole lines does not alter."""
        return self.last.at(lag._replace(lines=0))

    def _unique(self, label: str) -> str:
        self._names[label] += 1
        return label if self._names[label] == 1 else f"{label}_{self._names[label]}"

    def signals(
        self, shape: Shape, count: int, label: str, location: Any, init: int | None = None
    ) -> list[Signal]:
        """With no `label` they have no names. Only those with an `init` are reset."""
        names = [label and label + f"_p{part}" * (count > 1) for part in range(count)]
        signals = [Signal(shape, name=n, init=init or 0, reset_less=init is None) for n in names]
        for signal in signals:
            signal.src_loc = location or signal.src_loc
        return signals

    def _new(
        self, shape: Shape, count: int, lag: Lag, name: str, *, is_alias: bool = False
    ) -> Placed:
        label = self._unique(self.origin.named(name))
        signals = self.signals(shape, count, "" if is_alias else label, self.origin.location)
        result = Placed(self, signals, lag, name)
        result.label = label
        return result

    def hold(
        self, parts: Sequence[Value], enable: Value, like: Placed, lag: Lag | None = None
    ) -> list[Signal]:
        """Registers that take `parts` when `enable` is high. They are `like`, perhaps at `lag`."""
        label = like.label_at(lag) if lag else self._unique(self.origin.named(f"{like.name}_held"))
        location = like.copies[0].location if lag else self.origin.location
        held = self.signals(parts[0].shape(), len(parts), label, location, like.after_reset)
        self._clocked.append((enable, [new.eq(old) for new, old in zip(held, parts)]))
        return held

    def register(self, parts: Sequence[Value], shape: Shape, lag: Lag, name: str) -> Placed:
        """Expressions at `lag`, one cycle later."""
        result = self._new(shape, len(parts), lag._replace(cycles=lag.cycles + 1), name)
        self._registers[result] = list(parts)
        return result

    def wire(self, parts: Sequence[Value], shape: Shape, lag: Lag, name: str) -> Placed:
        is_alias = all(isinstance(part, Signal) for part in parts)
        result = self._new(shape, len(parts), lag, name, is_alias=is_alias)
        self._comb += [signal.eq(part) for signal, part in zip(result.parts, parts)]
        return result

    def delay(self, value: Placed, cycles: int = 1) -> None:
        """Copy a value one cycle later, or all `cycles` later if RAM is to do that."""
        if cycles >= self._long_delay and len(value) > 1:
            return self.delay_with_others(value, cycles)
        lag = value.lag._replace(cycles=value.lag.cycles + 1)
        later = value.new_copy(lag)
        self._registers[later] = value.parts
        self._delays.append((value, later))

    def delay_beats(self, value: Placed, beats: int) -> None:
        """Copy a value `beats` later, or as far on the way as one LUT RAM takes it."""
        width = len(Cat(value.parts))
        if beats < self._many_beats or width < 4:
            value.beats_ago(beats)
            return
        beats = min(beats, SHALLOW)
        lag = value.lag._replace(beats=value.lag.beats + beats)
        later = value.new_copy(lag)
        delay = BeatDelay(width, beats)
        self._beat_delays.append(delay)
        self._comb += [delay.valid.eq(self.valid(lag.cycles)), delay.i.eq(Cat(value.parts))]
        self._comb.append(Cat(later.parts).eq(delay.o))

    def delay_with_others(self, value: Placed, cycles: int) -> None:
        """Copy a value through the one RAM that serves all delays over those same cycles."""
        lag = value.lag._replace(cycles=value.lag.cycles + cycles)
        later = value.new_copy(lag)
        self._long_delays[range(value.lag.cycles, lag.cycles)].append((value, later))

    def is_worth_ram(self, value: Placed, cycles: int) -> bool:
        """One bit is not, unless it can join a delay that is there."""
        return (
            len(value) > 1
            or range(value.lag.cycles, value.lag.cycles + cycles) in self._long_delays
        )

    def shared_delay(self, tag: Placed, reached: int, lag: Lag) -> range | None:
        """The cycles of a delay in RAM that takes a tag well past `reached` towards `lag`."""
        if len(tag) > 1 or tag.lag != Lag():
            return None
        spans = [span for span in self._long_delays if span.start <= LineBuffer.latency]
        return next((span for span in spans if reached + 8 < span.stop <= lag.cycles), None)

    def store_lines(self, value: Placed, lines: list[Placed]) -> None:
        """Drive `lines`, a list that may yet grow, from line memory."""
        last = self.last_at(value.lag).parts[0]
        self.valid(value.lag.cycles)
        if self.reads_lines_early and value.lag.cycles:
            before = value.lag._replace(lines=0, cycles=value.lag.cycles - 1)
            self._last_before[value.lag._replace(lines=0)] = self.last_at(before).parts[0]
        self._stored[value.lag._replace(lines=0)].append((value, lines, last))

    def add_opposed(self, a: Placed, b: Placed, lag: Lag, *, ordered: bool) -> Placed:
        """`a + ~b` or `b + ~a`, whichever needs no inverters, for two values in step.

        If `ordered`, the result is one bit: high if a > b, low if a < b, and either if a == b.
        """
        shape = Shape(1 if ordered else len(a) + 1)
        name = "greater" if ordered else "difference"
        result = self._new(shape, len(a.parts), lag, name)
        self._subtractions.append((a, b, result, ordered))
        return result

    def _inverted_registers(self) -> set[Placed]:
        polarities = Polarities()

        def item(value: Placed) -> object:
            return value if value in self._registers else Polarities.PLAIN

        for a, b, _, _ in self._subtractions:
            polarities.prefer(item(a), item(b), opposite=True)
        for value, later in self._delays:
            polarities.prefer(item(value), later, opposite=False)
        return {value for value in self._registers if polarities.inverted(value)}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self._comb
        for index, delay in enumerate(self._beat_delays):
            m.submodules[f"beat_delay{index}"] = delay
        for enable, statements in self._clocked:
            with m.If(1 if enable is None else enable):
                m.d.sync += statements

        inverted = self._inverted_registers()
        inverse: dict[Placed, list[Signal]] = {}
        for value, sources in self._registers.items():
            if value in inverted:
                inverse[value] = [Signal.like(part, name_suffix="_n") for part in value.parts]
                for part, stored, source in zip(value.parts, inverse[value], sources):
                    stored.src_loc = part.src_loc
                    wide = Signal(part.shape(), name="")
                    m.d.comb += [wide.eq(source), part.eq(~stored)]
                    m.d.sync += stored.eq(~wide)
            else:
                m.d.sync += [part.eq(source) for part, source in zip(value.parts, sources)]

        for a, b, result, ordered in self._subtractions:
            swapped = a in inverse and b not in inverse
            plain, negated = (b, a) if swapped else (a, b)
            complements = inverse.get(negated) or [~part for part in negated.parts]
            for target, x, y in zip(result.parts, plain.parts, complements):
                carry = (x + y)[-1]
                m.d.comb += target.eq((~carry if swapped else carry) if ordered else x + y)

        for index, (span, pairs) in enumerate(self._long_delays.items()):
            early, late = (Cat(value.parts for value in side) for side in zip(*pairs))
            line = DelayLine(len(early), len(span), registered=self._register_long_delays)
            m.submodules[f"delay{index}"] = line
            m.d.comb += [line.i.eq(early), late.eq(line.o)]

        for index, (lag, group) in enumerate(self._stored.items()):
            m.submodules[f"buffer{index}"] = self._line_buffer(m, lag, group)
        return m

    def _line_buffer(
        self, m: Module, lag: Lag, group: list[tuple[Placed, list[Placed], Value]]
    ) -> LineBuffer:
        named = {f"{value.name}{n}": (value, lines) for n, (value, lines, _) in enumerate(group)}
        buffer = LineBuffer(
            {n: (len(Cat(value.parts)), len(lines) - 1) for n, (value, lines) in named.items()},
            max_length=self.format.beats_per_line,
            ram=self.format.ram,
            reads_early=lag in self._last_before,
        )
        if lag in self._last_before:
            m.d.comb += buffer.next_valid.eq(self.valid(lag.cycles - 1))
            m.d.comb += buffer.next_last.eq(self._last_before[lag])
        m.d.comb += [buffer.i.valid.eq(self.valid(lag.cycles)), buffer.i.p.last.eq(group[0][2])]
        for n, (value, lines) in named.items():
            m.d.comb += buffer.i.p.fields[n].eq(Cat(value.parts))
            m.d.comb += [Cat(v.parts).eq(buffer.o.p.fields[n][k]) for k, v in enumerate(lines)]
        return buffer


def common_lag(values: Sequence[Any]) -> Lag:
    """The least lag that all of `values` can be brought to."""
    lines = max(value.lag.lines for value in values)
    beats = max(value.lag.beats for value in values)
    return Lag(lines, beats, max(value.arrival(lines) for value in values))


def flattened(operands: Iterable[Any]) -> list[Any]:
    return [v for each in operands for v in (each if isinstance(each, Sequence) else [each])]


def for_each_part(
    function: Callable[..., Any], operands: Sequence[Any], parts: Mapping[Any, Sequence[Value]]
) -> list[Value]:
    """`function` of each part of the operands. One with fewer parts repeats them."""

    def part(operand: Any, index: int) -> Any:
        if isinstance(operand, Sequence):
            return [part(value, index) for value in operand]
        return parts[operand][index % len(parts[operand])]

    return [
        Value.cast(function(*(part(operand, index) for operand in operands)))
        for index in range(max(map(len, parts.values())))
    ]


def stage(
    function: Callable[..., Any], *operands: Placed | Sequence[Placed], name: str, shape: Any = None
) -> Placed:
    """One register stage, as early as the operands allow."""
    values = flattened(operands)
    lag = common_lag(values)
    parts = for_each_part(function, operands, {value: value.at(lag).parts for value in values})
    return values[0].pipeline.register(parts, Shape.cast(shape or parts[0].shape()), lag, name)


def sum_of_parts(value: Placed) -> Placed:
    """One sum over all the samples of a beat, one adder a stage."""
    terms = [Placed(value.pipeline, [part], value.lag) for part in value.parts]
    while len(terms) > 1:
        terms.sort(key=lambda term: (term.lag, len(term)))
        terms = [*terms[2:], stage(lambda a, b: a + b, *terms[:2], name="total")]
    return terms[0]
