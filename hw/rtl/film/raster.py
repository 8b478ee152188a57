"""Counters that go on through the lines that flush a frame, and RAM addressed by them."""

from collections.abc import Callable, Sequence
from typing import Any

from amaranth import Cat, Mux, Signal, Value

from ..datapath.frame import Frame
from ..datapath.pipeline import Lag, Timed, align, step, wire
from ..memory.ram import RegisteredRam


def parts_of(value: Timed, which: slice) -> Timed:
    return Timed(value.pipeline, value.parts[which], value.lag, value.name)


def side_by_side(values: Sequence[Timed]) -> Timed:
    """One value with all their parts, so that one `step` works on them all."""
    values = align(*values)
    parts = [part for value in values for part in value.parts]
    return Timed(values[0].pipeline, parts, values[0].lag, values[0].name)


def sooner(lag: Lag, cycles: int) -> Lag:
    return lag._replace(cycles=lag.cycles - cycles)


def earlier(value: Timed, beats: int, centre: int = 0) -> Timed:
    """`value` as it was `beats` ago, given as a neighbour of the one `centre` beats ago."""
    lag = value.lag
    parts = value.at(lag._replace(beats=lag.beats + beats)).parts
    return Timed(value.pipeline, parts, lag._replace(beats=lag.beats + centre), value.name)


def over_last(combine: Callable[[Timed, Timed], Timed], value: Timed, count_bits: int) -> Timed:
    """Combine each beat with those before it, `2**count_bits` in all, in as many steps."""
    for bit in range(count_bits):
        value = combine(value, earlier(value, 1 << bit))
    return value


def add(a: Timed, b: Timed) -> Timed:
    return step(lambda x, y: x + y, a, b, name="sum")


class Places:
    """Where the beat at any lag is. Each method's result has the lag that it is given."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.m, self.pipeline = frame, frame.m, frame.samples.pipeline
        self._columns: dict[Lag, Timed] = {}
        self._lines: dict[Lag, Timed] = {}
        ends = self.pipeline.valid(0) & self.pipeline.last.parts[0] & self.pipeline.active.parts[0]
        column = self.column(Lag())
        #: Known once the frame's first line is in.
        (self.last_column,) = self.pipeline.hold(column.parts, ends, column)

    def column(self, lag: Lag) -> Timed:
        key = lag._replace(lines=0)
        if key not in self._columns:
            self._columns[key] = self.frame.position(key).column
        return Timed(self.pipeline, self._columns[key].parts[:1], lag, "column")

    def each_line(self, lag: Lag, bits: int, update: Callable[[Value, Value], Any]) -> Timed:
        """A register that takes `update(itself, active)` as each line starts."""
        before, state = sooner(lag, 1), Signal(bits, name="line_state")
        was_last = self.pipeline.last_at(before).beats_ago(1)[0]
        with self.m.If(self.pipeline.valid(before.cycles) & was_last):
            self.m.d.sync += state.eq(update(state, self.pipeline.active.at(before).parts[0]))
        return Timed(self.pipeline, [state], lag, "line_state")

    def line(self, lag: Lag) -> Timed:
        """The lines since the frame's first, in six bits. After 63 comes 56 again."""

        def counted(state: Value, active: Value) -> Value:
            more = (state[:6] + 1)[:6] | Cat(0, 0, 0, state[3:6].all().replicate(3))
            return Cat(Mux(active & ~state[6], 0, more)[:6], active)

        if lag not in self._lines:
            self._lines[lag] = wire(lambda v: v[:6], self.each_line(lag, 7, counted), name="line")
        return self._lines[lag]

    def is_whole(self, lag: Lag, side: int) -> Timed:
        """Whether the beat is in a group of `side` columns that ends inside the frame."""
        column = self.column(sooner(lag, 1))
        return step(lambda x: x | side - 1 <= self.last_column, column, name="whole")

    def same_line(self, lag: Lag, beats: Sequence[int], centre: int) -> list[Timed]:
        """Whether each of some earlier beats is in the line of the one `centre` beats ago."""
        tag = wire(lambda y: y[:3], self.line(sooner(lag, 1)), name="line_tag")
        own = earlier(tag, centre, centre)
        return [
            step(lambda a, b: a == b, earlier(tag, n, centre), own, name="same_line") for n in beats
        ]


class ColumnRam:
    """A word for each group of `side` columns, with a part of `bits` for each of `parts`."""

    def __init__(self, raster: Places, side: int, bits: int, parts: int) -> None:
        self._raster, self._side, self._bits, self._parts = raster, side, bits, parts
        format = raster.frame.format
        depth = -(-format.max_width // side)
        self._ram = RegisteredRam(width=bits * parts, depth=depth, kind=format.ram)
        raster.m.submodules += self._ram

    def _address(self, lag: Lag) -> Value:
        column = self._raster.column(sooner(lag, 1))
        return step(lambda x: x >> self._side.bit_length() - 1, column, name="address").parts[0]

    def read(self, lag: Lag) -> Timed:
        self._raster.m.d.comb += self._ram.read_address.eq(self._address(sooner(lag, 2)))
        parts = [self._ram.read_data.word_select(n, self._bits) for n in range(self._parts)]
        return Timed(self._raster.pipeline, parts, lag, "word")

    def write(self, word: Timed, in_line: Callable[[Value], Any] = lambda line: 1) -> None:
        """Store `word` as it is at each group's last column, in the lines that are chosen."""
        raster, before = self._raster, sooner(word.lag, 1)
        valid, low = raster.pipeline.valid(before.cycles), self._side.bit_length() - 1
        enable = step(
            lambda x, y: valid & x[:low].all() & in_line(y),
            *(raster.column(before), raster.line(before)),
            name="writing",
        )
        raster.m.d.comb += [
            self._ram.write.eq(enable.parts[0]),
            self._ram.write_address.eq(self._address(word.lag)),
            self._ram.write_data.eq(Cat(word.parts)),
        ]
