"""Delays a raster's sync signals by whole lines, with a memory only of their edges."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ..memory.ram import inferred_memory

#: Time is kept in slots of this many cycles, which leaves as many to fetch and compare an entry.
SLOT = 4
#: Entries for slots with an edge: a line has up to four.
DEPTH = 256
LONGEST_LINE = 0xFFFF
#: A new line period is believed once this many in a row are unlike the old one.
MISSES = 8


def tolerance(lines: int) -> int:
    """The delay may be off by this many cycles, so a period that jitters by two leaves it be."""
    return 1 << ceil_log2(2 * lines + 1)


class RasterDelay(wiring.Component):
    """`o` is `i`, so many `lines` later, and from `cycles` to `cycles + 3` more.

    Members
    -------
    line_starts, frame_starts
        Pulses, by which the line period is measured. Both come with a frame's first line.
    is_broken
        The present line is no guide to the period.
    relocked
        A pulse: the delay has changed, so the present frame is torn.
    lost
        A pulse: there were too many edges to keep.
    """

    #: What a delay of no slots would be, if there could be one.
    OVERHEAD = SLOT

    def __init__(self, width: int, *, lines: int, cycles: int) -> None:
        self._lines, self._cycles = lines, cycles
        pulses = dict.fromkeys(("line_starts", "frame_starts", "is_broken"), In(1))
        super().__init__(
            {"i": In(width), "o": Out(width), "relocked": Out(1), "lost": Out(1)} | pulses
        )

    def _delay(self, m: Module) -> Value:
        """In slots."""
        fixed, near_bits = (
            self._cycles - self.OVERHEAD + SLOT - 1,
            ceil_log2(tolerance(self._lines)),
        )
        bits = (LONGEST_LINE * self._lines + fixed).bit_length()
        # It counts `lines` for each cycle, and so needs no multiplier.
        span = Signal(bits + 1, init=1 << bits)
        measured = Signal(bits, reset_less=True)
        delay = Signal(bits, init=fixed)
        error = Signal(bits + 1, reset_less=True)
        stage = Signal(3)
        is_near = Signal()
        is_locked = Signal()
        misses = Signal(MISSES - 1)
        with m.If(self.line_starts):
            m.d.sync += [span.eq(fixed + self._lines), measured.eq(span)]
        with m.Elif(~span[-1]):
            m.d.sync += span.eq(span + self._lines)
        m.d.sync += [
            stage.eq(Cat(self.line_starts & ~self.frame_starts & ~span[-1], stage)),
            error.eq(measured - delay),
            is_near.eq(error[near_bits:].all() | ~error[near_bits:].any()),
            self.relocked.eq(stage[2] & (~is_locked | ~is_near & misses[-1])),
        ]
        with m.If(stage[2]):
            m.d.sync += misses.eq(Mux(is_near, 0, Cat(1, misses)))
        with m.If(self.is_broken | self.relocked):
            m.d.sync += misses.eq(0)
        with m.If(self.relocked):
            m.d.sync += [delay.eq(measured), is_locked.eq(1)]
        return delay[ceil_log2(SLOT) :]

    def elaborate(self, platform: object) -> Module:
        m, width = Module(), len(self.i)
        delay = self._delay(m)
        phase = Signal(SLOT, init=1)
        now = Signal(len(delay) + 1)
        then = Signal(len(delay) + 1)
        m.submodules.edges = edges = inferred_memory(len(now) + SLOT * width, DEPTH)
        reader = edges.read_port()
        writer = edges.write_port()
        head = Signal(range(DEPTH))
        tail = Signal(range(DEPTH))

        wave = Signal(SLOT * width)
        has_edge = Signal()
        is_full = Signal()
        writing = Signal()
        is_edge = has_edge | (self.i != wave[-width:])
        m.d.sync += [
            phase.eq(phase.rotate_left(1)),
            wave.eq(Cat(wave[width:], self.i)),
            # An edge that finds no room is written later, so the levels come right again.
            has_edge.eq(is_edge & ~(phase[-1] & ~is_full)),
            writing.eq(is_edge & phase[-1] & ~is_full),
            self.lost.eq(is_edge & phase[-1] & is_full),
            is_full.eq((tail + 1)[: len(tail)] == head),
            then.eq(now - delay),
        ]
        m.d.comb += [writer.en.eq(writing), writer.addr.eq(tail), writer.data.eq(Cat(wave, now))]
        with m.If(phase[0]):
            m.d.sync += [now.eq(now + 1), tail.eq(tail + writing)]

        entry = Signal(len(reader.data), reset_less=True)
        playing = Signal.like(wave)
        is_waiting = Signal()
        is_early = Signal()
        m.d.comb += [reader.addr.eq(head), self.o.eq(playing[:width])]
        m.d.sync += [
            entry.eq(reader.data),
            is_early.eq((then - entry[len(wave) :])[len(now) - 1]),
            playing.eq(Cat(playing[width:], playing[-width:])),
        ]
        with m.If(phase[0]):
            m.d.sync += is_waiting.eq(head != tail)
        with m.If(phase[-1] & is_waiting & ~is_early):
            m.d.sync += [playing.eq(entry), head.eq(head + 1)]
        return m
