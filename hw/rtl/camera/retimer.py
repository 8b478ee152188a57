"""Puts a core's results back on the raster that they came from."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .raster_delay import RASTER, RasterDelay


class Retimer(wiring.Component):
    """Takes one result for each pixel of the delayed raster.

    After a broken frame the two may be out of step. Results that are late are then dropped as they
    come, and a pixel that has none is zero. Each start of frame brings them back in step.

    Members
    -------
    syncs, starts_frame
        `vsync`, `hsync` and `de` as the core's input is offered, and that input's `first`. Until
        the first frame starts, `de` is ignored.
    o, syncs_out
        From registers.
    is_behind, is_far_behind
        A later frame has entered than the one that `delay.ahead` is in; or several have.
    lost
        A pulse: a pixel of the raster had no result.

    Attributes
    ----------
    delay
        The `RasterDelay`, whose `wait` and `hurry` must be driven.
    """

    def __init__(self, beat: data.StructLayout, *, lines: int) -> None:
        self.delay = RasterDelay(lines)
        super().__init__(
            {
                "i": In(stream.Signature(beat)),
                "syncs": In(3),
                "starts_frame": In(1),
                "o": Out(beat),
                "syncs_out": Out(3),
                "is_behind": Out(1),
                "is_far_behind": Out(1),
                "lost": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.delay = delay = self.delay
        entering = delay.i
        leaving = Signal(RASTER)
        has_started = Signal()
        de = self.syncs[2] & (has_started | self.starts_frame)
        m.d.sync += [
            has_started.eq(has_started | self.starts_frame),
            entering.eq(Cat(self.syncs[:2], de, entering.frame ^ self.starts_frame)),
            leaving.eq(delay.o),
            self.syncs_out.eq(leaving),
        ]
        ends_frame, starts_frame = delay.o.vsync ^ leaving.vsync, delay.o.frame ^ leaving.frame
        starts_line = delay.o.de & ~leaving.de

        # The starts of frame that are in the delay. Noise may lose some, so it clears itself.
        starts = Signal(4)
        is_odd = entering.frame ^ delay.ahead.frame
        entered, left = Signal(), Signal()
        m.d.comb += self.is_behind.eq(is_odd | self.is_far_behind)
        m.d.sync += [
            entered.eq(self.starts_frame),
            left.eq(starts_frame),
            starts.eq(starts + Cat(entered ^ left, left & ~entered).as_signed()),
            self.is_far_behind.eq(starts[1:].any()),
        ]
        with m.If(delay.is_empty & (entering.frame == leaving.frame) & ~left):
            m.d.sync += starts.eq(0)

        # The raster's lines that have started, less those whose results have ended, less one.
        owed = Signal(signed(7), init=-1)
        is_closed = Signal(init=1)
        next_is_on_its_way = Signal()
        head, taken = self.i.payload, self.i.valid & self.i.ready
        m.d.comb += self.i.ready.eq(~(head.first & next_is_on_its_way) & (is_closed | ~owed[-1]))
        ends_line = taken & head.last
        move = Cat(starts_line ^ ends_line, ends_line & ~starts_line).as_signed()
        m.d.sync += [
            owed.eq(Mux(starts_frame, 0, owed + move)),
            is_closed.eq((is_closed | ends_frame) & ~starts_frame),
            next_is_on_its_way.eq(entering.frame ^ delay.o.frame),
            self.o.eq(Mux(taken & leaving.de, head, 0)),
            self.lost.eq(delay.lost | leaving.de & ~taken),
        ]
        return m
