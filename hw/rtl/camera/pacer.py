"""Decides when each line of a delayed raster may start."""

from amaranth import Cat, Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2


class Pacer(wiring.Component):
    """Store and forward: a line waits until all its results are in the core's FIFO.

    The first line after reset so sets the delay, and a steady raster never changes it. A line that
    comes late makes the delay longer. Once `tolerance` beats have entered the core while a whole
    line lay in the FIFO, the blanking is cut short until a line has to wait again.

    A broken frame is no guide to the delay, and leaves it as it is.

    Members
    -------
    frame_enters, beat_enters
        Pulses at the core's input.
    first_is_stored, last_is_stored
        Pulses: the core's FIFO takes a frame's first result, or a line's last.
    is_backed_up
        That FIFO holds the core up, as it does while a frame's last lines are flushed.
    frame_done, is_broken, is_dropped
        The core's `frame_done`, any `stream_error`, and `size_error`.
    is_behind, is_far_behind
        Those of the `Retimer`.
    is_held, line_starts, is_crowded, wait, hurry
        Those of the `RasterDelay`.
    """

    def __init__(self, tolerance: int) -> None:
        self._tolerance = tolerance
        inputs = (
            *("frame_enters", "beat_enters", "first_is_stored", "last_is_stored", "is_backed_up"),
            *("frame_done", "is_broken", "is_dropped"),
            *("is_behind", "is_far_behind", "is_held", "line_starts", "is_crowded"),
        )
        super().__init__(dict.fromkeys(inputs, In(1)) | {"wait": Out(1), "hurry": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # All these speak of the frame that entered last.
        has_results = Signal()
        is_done = Signal()
        was_broken = Signal()
        was_backed_up = Signal()
        is_overdue = Signal()
        #: Its whole lines in the FIFO that have not started to leave, less one.
        ready = Signal(signed(8), init=-1)
        #: The beats that have entered since there were none.
        surplus = Signal(exact_log2(self._tolerance) + 1)

        has_delay = Signal()
        is_late = Signal()
        is_free = Signal()
        keeps_delay = Signal()
        was_stored = Signal()
        leaves = self.line_starts & ~self.is_behind
        m.d.sync += [
            has_results.eq(has_results | self.first_is_stored),
            is_done.eq(is_done | self.frame_done & has_results),
            was_broken.eq(was_broken | self.is_broken),
            was_backed_up.eq(was_backed_up | self.is_backed_up & has_results),
            was_stored.eq(self.last_is_stored & (has_results | self.first_is_stored)),
            ready.eq(ready + Cat(was_stored ^ leaves, leaves & ~was_stored).as_signed()),
            is_overdue.eq((is_overdue | surplus[-1]) & ~(self.is_held | is_done | was_broken)),
            has_delay.eq(has_delay | self.is_held & ~ready[-1]),
            is_late.eq(self.is_behind & (is_late | self.line_starts)),
            is_free.eq(is_done | self.is_dropped | self.is_crowded),
            # A flush that has filled the FIFO keeps ahead of the raster, though not by a line.
            keeps_delay.eq(was_broken & has_delay | was_backed_up & ~is_overdue),
            self.hurry.eq(is_overdue | is_late | self.is_crowded),
        ]
        with m.If(ready[-1]):
            m.d.sync += surplus.eq(0)
        with m.Elif(self.beat_enters & ~surplus[-1]):
            m.d.sync += surplus.eq(surplus + 1)
        with m.If(self.frame_enters):
            m.d.sync += ready.eq(-1)
            flags = (has_results, is_done, was_broken, was_backed_up, is_overdue, was_stored)
            m.d.sync += [flag.eq(0) for flag in flags]
        must_wait = ready[-1] & ~is_free & (self.is_held | ~keeps_delay)
        m.d.sync += self.wait.eq(must_wait & ~self.is_far_behind)
        return m
