"""Puts a core's results back on the raster that they came from."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..memory.ram import inferred_memory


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
