"""Puts a core's results back on the raster that they came from."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .raster_delay import RasterDelay


class Retimer(wiring.Component):
    """Delays the raster until the results are there, and takes one for each of its pixels.

    After a broken frame the two may be out of step. Results that are late are then dropped as they
    come, and a pixel that has none is zero. Each start of frame brings them back in step.

    Members
    -------
    syncs, starts_frame
        `vsync`, `hsync` and `de` as the core's input is offered, and that input's `first`.
    is_broken
        The core has found the present line to be of a wrong length.
    o, syncs_out
        From registers, so many `lines` after `syncs`, and from `cycles` to `cycles + 3` more.
    lost
        A pulse: a pixel of the raster had no result, other than while the delay was being found.
    """

    #: The cycles of `cycles` that come before a result is taken, and after.
    BEFORE, AFTER = 2, 1

    def __init__(self, beat: data.StructLayout, *, lines: int, cycles: int) -> None:
        self._delay = RasterDelay(4, lines=lines, cycles=cycles - self.BEFORE - self.AFTER)
        super().__init__(
            {
                "i": In(stream.Signature(beat)),
                "syncs": In(3),
                "starts_frame": In(1),
                "is_broken": In(1),
                "o": Out(beat),
                "syncs_out": Out(3),
                "lost": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.delay = delay = self._delay
        # A bit that flips at each start of frame goes through the delay beside the syncs.
        entering = delay.i
        leaving = Signal(4)
        m.d.sync += [
            entering.eq(Cat(self.syncs, entering[3] ^ self.starts_frame)),
            delay.line_starts.eq(self.syncs[2] & ~entering[2]),
            delay.frame_starts.eq(self.starts_frame),
            delay.is_broken.eq(self.is_broken),
            leaving.eq(delay.o),
            self.syncs_out.eq(leaving),
        ]
        ends_frame, _, de_changes, starts_frame = delay.o ^ leaving
        starts_line = de_changes & delay.o[2]

        # The raster's lines that have started, less those whose results have ended, less one.
        owed = Signal(signed(7), init=-1)
        is_closed = Signal(init=1)
        next_is_on_its_way = Signal()
        is_trusted = Signal()
        head, taken = self.i.payload, self.i.valid & self.i.ready
        m.d.comb += self.i.ready.eq(~(head.first & next_is_on_its_way) & (is_closed | ~owed[-1]))
        ends_line = taken & head.last
        move = Cat(starts_line ^ ends_line, ends_line & ~starts_line).as_signed()
        m.d.sync += [
            owed.eq(Mux(starts_frame, 0, owed + move)),
            is_closed.eq((is_closed | ends_frame) & ~starts_frame),
            next_is_on_its_way.eq(entering[3] ^ delay.o[3]),
            self.o.eq(Mux(taken & leaving[2], head, 0)),
            self.lost.eq(delay.lost | leaving[2] & ~taken & is_trusted & ~is_closed),
        ]
        has_locked = Signal()
        entered_in_lock = Signal()
        with m.If(delay.frame_starts):
            m.d.sync += entered_in_lock.eq(has_locked)
        with m.If(starts_frame):
            m.d.sync += is_trusted.eq(entered_in_lock)
        with m.If(delay.relocked):
            m.d.sync += [has_locked.eq(1), entered_in_lock.eq(0), is_trusted.eq(0)]
        return m
