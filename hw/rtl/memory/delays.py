"""Delays in RAM: of beats, of cycles and of whole lines."""

from collections.abc import Mapping

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from .ram import RegisteredRam, inferred_memory


class BeatDelay(wiring.Component):
    """While `valid` is high, `o` is what `i` was `beats` beats before."""

    def __init__(self, width: int, beats: int) -> None:
        if not 2 <= beats <= SHALLOW:
            raise ValueError(f"a delay in LUT RAM is 2 to {SHALLOW} beats, not {beats}")
        self._beats = beats
        super().__init__({"valid": In(1), "i": In(width), "o": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = ceil_log2(self._beats)
        m.submodules.ram = ram = inferred_memory(len(self.i), 1 << bits, None)
        reader = ram.read_port()
        writer = ram.write_port()
        tail = Signal(bits, init=self._beats - 1)
        head = Signal(bits)
        with m.If(self.valid):
            m.d.sync += [tail.eq(one_more(tail)), head.eq(one_more(head))]
        m.d.comb += [
            writer.en.eq(self.valid),
            writer.addr.eq(tail),
            writer.data.eq(self.i),
            reader.en.eq(self.valid),
            reader.addr.eq(head),
            self.o.eq(reader.data),
        ]
        return m


#: A delay up to this long is one LUT RAM deep, and quick enough to need no second register.
SHALLOW = 16


def one_more(address: Signal) -> Value:
    """One more, in plain logic: a carry chain this short is mostly its way in and out."""
    return Cat(bit ^ address[:place].all() for place, bit in enumerate(address))


class DelayLine(wiring.Component):
    """`o` is `i`, `cycles` later. The synthesiser picks LUT RAM or block RAM.

    The two addresses run a fixed distance apart, so they never meet. What is in the line during
    a reset is lost.
    """

    def __init__(self, width: int, cycles: int, *, registered: bool = False) -> None:
        self._registered = registered or cycles > SHALLOW
        self._distance = cycles - 1 - self._registered
        if self._distance < 1:
            raise ValueError(f"a delay of {cycles} cycles is too short for RAM")
        super().__init__({"i": In(width), "o": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = ceil_log2(self._distance + 1)
        m.submodules.ram = ram = inferred_memory(len(self.i), 1 << bits, None)
        reader = ram.read_port()
        writer = ram.write_port()
        tail = Signal(bits, init=self._distance)
        head = Signal(bits)
        word = Signal.like(self.o, reset_less=True)
        m.d.sync += [tail.eq(one_more(tail)), head.eq(one_more(head)), word.eq(reader.data)]
        m.d.comb += [
            writer.en.eq(1),
            writer.addr.eq(tail),
            writer.data.eq(self.i),
            reader.addr.eq(head),
            self.o.eq(word if self._registered else reader.data),
        ]
        return m


class LineBuffer(wiring.Component):
    """Gives each beat together with the beats above it, from one block RAM.

    The latency is two cycles, and there is no backpressure. Lines are all of one length, at least
    three beats. What lies above the first lines after reset is undefined.

    Parameters
    ----------
    fields
        For each value to store, by name: its bits, and how many earlier lines of it are wanted.
    max_length
        The beats in the longest line.
    reads_early
        The RAM is read a cycle sooner, so that its word has two registers in which to cross a chip.
        Lines are then at least four beats long.

    Members
    -------
    i
        `fields` has the values; `last` marks the end of a line.
    o
        `fields[name][k]` is that value as it was k lines earlier.
    next_valid, next_last
        Only if it `reads_early`: what `i.valid` and `last` will be in the next cycle.
    """

    latency = 2

    def __init__(
        self,
        fields: Mapping[str, tuple[int, int]],
        *,
        max_length: int,
        ram: str = "inferred",
        reads_early: bool = False,
    ) -> None:
        if not fields or any(bits < 1 or lines < 1 for bits, lines in fields.values()):
            raise ValueError(f"each field needs at least one bit and one line, not {fields!r}")
        if max_length <= self.latency:
            raise ValueError(f"a line must be at least 3 beats long, not {max_length}")
        self._fields, self._max_length, self._ram = dict(fields), max_length, ram
        now = {n: bits for n, (bits, _) in fields.items()}
        columns = {n: data.ArrayLayout(bits, lines + 1) for n, (bits, lines) in fields.items()}
        self._reads_early = reads_early
        ahead = {"next_valid": In(1), "next_last": In(1)} if reads_early else {}
        super().__init__({"i": In(self._stream(now)), "o": Out(self._stream(columns)), **ahead})

    @staticmethod
    def _stream(shapes: dict) -> stream.Signature:
        layout = data.StructLayout({"fields": data.StructLayout(shapes), "last": 1})
        return stream.Signature(layout, always_ready=True)

    def _column(self, m: Module, valid: Value, last: Value, name: str) -> Signal:
        column = Signal(range(self._max_length), name=name)
        with m.If(valid):
            m.d.sync += column.eq(column + 1)
            with m.If(last):
                m.d.sync += column.eq(0)
        return column

    def elaborate(self, platform: object) -> Module:
        m = Module()
        valid, beat = self.i.valid, self.i.payload
        for cycle in range(self.latency):
            next_valid = Signal(name=f"valid{cycle}")
            next_beat = Signal.like(beat, reset_less=True, name=f"beat{cycle}")
            m.d.sync += [next_valid.eq(valid), next_beat.eq(beat)]
            valid, beat = next_valid, next_beat

        columns = [self.o.payload.fields[name] for name in self._fields]
        newer = Cat(column[:-1] for column in columns)
        older = Cat(column[1:] for column in columns)
        ram = RegisteredRam(width=len(newer), depth=self._max_length, kind=self._ram)
        m.submodules.ram = ram
        m.d.comb += [column[0].eq(beat.fields[n]) for n, column in zip(self._fields, columns)]
        word, reading = ram.read_data, (self.i.valid, self.i.payload.last)
        if self._reads_early:
            word = Signal(len(word), reset_less=True)
            reading = (self.next_valid, self.next_last)
            m.d.sync += word.eq(ram.read_data)
        m.d.comb += [
            self.o.valid.eq(valid),
            self.o.payload.last.eq(beat.last),
            ram.read_address.eq(self._column(m, *reading, "read_column")),
            older.eq(word),
            # A second counter is smaller than two registers' delay of the first.
            ram.write_address.eq(self._column(m, valid, beat.last, "write_column")),
            ram.write.eq(valid),
            ram.write_data.eq(newer),
        ]
        return m
