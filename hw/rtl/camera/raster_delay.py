"""An elastic delay for a raster's sync signals, with a memory only of their edges."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..memory.ram import inferred_memory

#: Time is kept in slots of this many cycles, which leaves as many to fetch and compare an entry.
SLOT = 4
#: Entries for slots with an edge: a line has up to four.
DEPTH = 256
LONGEST_LINE = 0xFFFF
#: `frame` flips with the first pixel of each frame.
RASTER = data.StructLayout({"vsync": 1, "hsync": 1, "de": 1, "frame": 1})


class RasterDelay(wiring.Component):
    """`o` is `i`, some time later. The delay can be up to so many `lines`.

    The delay changes only while `o.de` is low, so every line keeps its length, and no edge is left
    out or put in another order.

    Members
    -------
    wait
        No line of the newest frame starts two cycles later. Time stands still for it, so the delay
        grows.
    hurry
        Each edge in the blanking follows the one before within a slot, so the delay shrinks.
    ahead
        What `o` will be next.
    is_held, line_starts
        `ahead` is a line's first pixel, and it has to wait; or it goes on to `o`.
    is_empty, is_crowded
        The memory of edges is empty; or three quarters full.
    lost
        A pulse: there were too many edges to keep.
    """

    def __init__(self, lines: int) -> None:
        self._time_bits = (LONGEST_LINE * lines // SLOT).bit_length() + 1
        super().__init__(
            {"i": In(RASTER), "wait": In(1), "hurry": In(1), "ahead": Out(RASTER), "o": Out(RASTER)}
            | dict.fromkeys(("is_held", "line_starts", "is_empty", "is_crowded", "lost"), Out(1))
        )

    def elaborate(self, platform: object) -> Module:
        m, width = Module(), RASTER.size
        m.submodules.edges = edges = inferred_memory(self._time_bits + SLOT * width, DEPTH)
        reader = edges.read_port()
        writer = edges.write_port()
        head = Signal(range(DEPTH))
        tail = Signal(range(DEPTH))
        level = Signal(range(DEPTH))

        phase = Signal(SLOT, init=1)
        now = Signal(self._time_bits)
        wave = Signal(SLOT * width)
        has_edge = Signal()
        is_full = Signal()
        writing = Signal()
        is_edge = has_edge | (self.i.as_value() != wave[-width:])
        m.d.sync += [
            phase.eq(phase.rotate_left(1)),
            wave.eq(Cat(wave[width:], self.i)),
            # An edge that finds no room is written later, so the levels come right again.
            has_edge.eq(is_edge & ~(phase[-1] & ~is_full)),
            writing.eq(is_edge & phase[-1] & ~is_full),
            self.lost.eq(is_edge & phase[-1] & is_full),
            level.eq(tail - head),
            is_full.eq(level.all()),
            self.is_empty.eq(~level.any()),
            self.is_crowded.eq(level[-2:].all()),
        ]
        m.d.comb += [writer.en.eq(writing), writer.addr.eq(tail), writer.data.eq(Cat(wave, now))]
        with m.If(phase[0]):
            m.d.sync += [now.eq(now + 1), tail.eq(tail + writing)]

        # The reading side has a phase and a time of its own, which stop while a line is held.
        step = Signal(SLOT, init=1)
        then = Signal(self._time_bits)
        entry = Signal(len(reader.data), reset_less=True)
        playing = Signal(data.ArrayLayout(RASTER, SLOT))
        has_entry = Signal()
        is_early = Signal()
        is_skipping = Signal()
        was_taken = Signal()
        is_rising = Signal()
        running, stamp = ~self.is_held, entry[len(wave) :]
        is_taken = running & step[-1] & has_entry & (~is_early | is_skipping)
        will_rise = self.is_held | playing[0].de & ~self.ahead.de
        is_newest = Mux(self.is_held, self.ahead.frame, playing[0].frame) == self.i.frame
        m.d.comb += [reader.addr.eq(head), self.line_starts.eq(is_rising & running)]
        m.d.sync += [
            entry.eq(reader.data),
            is_early.eq((then - stamp)[len(now) - 1]),
            is_skipping.eq(self.hurry & ~playing[-1].de),
            was_taken.eq(is_taken),
            is_rising.eq(will_rise),
            self.is_held.eq(will_rise & is_newest & self.wait),
        ]
        with m.If(running):
            m.d.sync += [
                step.eq(step.rotate_left(1)),
                playing.eq(Cat(playing.as_value()[width:], playing[-1])),
                self.ahead.eq(playing[0]),
                self.o.eq(self.ahead),
            ]
        with m.If(step[0]):
            m.d.sync += has_entry.eq(head != tail)
        with m.If(is_taken):
            m.d.sync += [playing.eq(entry), head.eq(head + 1)]
        with m.If(was_taken):
            m.d.sync += then.eq(stamp)
        with m.Elif(running & step[1]):
            m.d.sync += then.eq(then + 1)
        return m
