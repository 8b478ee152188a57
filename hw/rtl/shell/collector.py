"""The end of a datapath: it frames the real beats, and counts and queues the corrections."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, unsigned
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import VideoFormat
from ..defect_entries import LINE_RUN
from ..logic import Accumulator, delayed, one_hot_mux, registered
from .buffers import OutputFifo
from .sequencer import beat_layout


class Collector(wiring.Component):
    """Drops what the sequencer added. It holds one beat, as a padding beat ends the line before.

    Members
    -------
    changed
        How many samples of an active beat were changed, one cycle after it; otherwise zero.
    started, whole
        From the sequencer.
    drained
        A pulse: the frame's last beat has left.
    settled, counted
        Pulses: a whole frame's counts are complete, and a cycle later `changed_count` is set.
    """

    latency = 2

    def __init__(self, format: VideoFormat, **sides: int) -> None:
        self._format, self._sides = format, sides
        tags = {"last": 1, "active": 1, "padding": 1}
        tagged = data.StructLayout({"data": format.beat_bits, **sides, **tags})
        super().__init__(
            {
                "i": In(stream.Signature(tagged, always_ready=True)),
                "o": Out(
                    stream.Signature(beat_layout(format.beat_bits, **sides), always_ready=True)
                ),
                "changed": In(range(format.samples_per_beat + 1)),
                "started": In(1),
                "whole": In(1),
                "drained": Out(1),
                "settled": Out(1),
                "counted": Out(1),
                "changed_count": Out(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beat, valid = self.i.payload, self.i.valid
        held = Signal(self.o.payload.shape(), reset_less=True)
        held_real = Signal()
        held_active = Signal()
        with m.If(valid):
            m.d.sync += [
                held.data.eq(beat.data),
                *(held[name].eq(beat[name]) for name in self._sides),
                held.first.eq(~held_active),
                held.last.eq(beat.last),
                held_active.eq(beat.active),
                held_real.eq(beat.active & ~beat.padding),
            ]
        # A FIFO's write enable has far to go, so it comes straight from a register.
        out = Signal.like(held, reset_less=True)
        m.d.sync += [
            self.o.valid.eq(valid & held_real),
            out.eq(held),
            out.last.eq(held.last | beat.padding),
        ]
        m.d.comb += self.o.payload.eq(out)

        bits = self._format.most_samples.bit_length()
        m.submodules.count = count = Accumulator(self.changed.shape(), unsigned(bits))
        m.d.comb += [count.term.eq(self.changed), count.clear.eq(self.started)]
        assert count.latency <= 2, "the count must settle before the last beat leaves the FIFO"
        m.d.sync += [
            self.drained.eq(valid & held_active & ~beat.active),
            self.settled.eq(self.drained & self.whole),
            self.counted.eq(self.settled),
        ]
        with m.If(self.settled):
            m.d.sync += self.changed_count.eq(count.total)
        return m


#: As the registers see it. `capture`, `dark`, `pop` and `captured` are pulses. Pops are four
#: cycles apart.
QUEUE_PORT = wiring.Signature(
    {
        "capture": Out(1),
        "dark": Out(1),
        "pop": Out(1),
        "is_waiting": In(1),
        "x": In(16, init=0xFFFF),
        "y": In(16, init=0xFFFF),
        "capturing": In(1),
        "captured": In(1),
        "dropped": In(16),
    }
)
#: From a frame's end until its last correction can be read.
_SETTLING = 10
#: The dark level has this many bits. A pixel is bright if it passes that by 1/32 of full scale.
_LEVEL_BITS, _MARGIN_SHIFT = 9, 5


class CorrectionQueue(wiring.Component):
    """After `capture`, queues each changed pixel of the next frame. With none, `y` is all ones.

    If it `takes_darks`, then after `dark` it also queues each pixel that is still bright, as those
    of a bad line are. Of a run of those it queues only the first `LINE_RUN`.
    """

    def __init__(
        self, format: VideoFormat, beat: data.StructLayout, depth: int, takes_darks: bool = False
    ) -> None:
        self._format, self._depth, self._takes_darks = format, depth, takes_darks
        super().__init__(
            {
                "i": In(stream.Signature(beat, always_ready=True)),
                "drained": In(1),
                "port": In(QUEUE_PORT),
            }
        )

    def _with_bright_pixels(self, m: Module) -> tuple[Value, Any, Value]:
        """The inputs two cycles later, with more marked as changed in a dark capture."""
        format, port, given = self._format, self.port, self.i.payload
        lanes, width = format.pixels_per_clock, format.bits * format.channels
        levels = [
            given.data.word_select(n, width)[: format.bits][-_LEVEL_BITS:] for n in range(lanes)
        ]
        # The dark level takes a step a line, and rises only if both ends of the line are above it.
        dark = Signal(len(levels[0]) + 1, name="dark_level")
        limit = registered(m, dark + (1 << len(levels[0]) - _MARGIN_SHIFT))
        is_above, is_bright = (
            registered(m, levels[0] > dark),
            registered(m, Cat(v > limit for v in levels)),
        )
        valid, beat = delayed(m, self.i.valid, 1, reset=True), registered(m, given, given.shape())
        starts = Signal(init=1)
        started_above = Signal()
        is_dark = Signal()
        run = Signal(range(LINE_RUN // lanes + 1))
        marks = beat.changed | is_bright
        with m.If(valid):
            m.d.sync += [
                starts.eq(beat.last),
                run.eq(Mux(marks.all() & ~beat.last, run + ~run[-1], 0)),
            ]
            with m.If(starts):
                m.d.sync += started_above.eq(is_above)
            with m.If(beat.last):
                m.d.sync += dark.eq(Mux(is_above & started_above, dark + 1, dark - dark.any()))
        with m.If(~port.capturing):
            m.d.sync += is_dark.eq(port.dark)
        marked = registered(m, beat, given.shape())
        with m.If(is_dark):
            m.d.sync += marked.changed.eq(Mux(run[-1], 0, marks))
        return delayed(m, valid, 1, reset=True), marked, delayed(m, self.drained, 2, reset=True)

    def elaborate(self, platform: object) -> Module:
        m, port = Module(), self.port
        valid, beat, drained, capture = self.i.valid, self.i.payload, self.drained, port.capture
        if self._takes_darks:
            (valid, beat, drained), capture = self._with_bright_pixels(m), capture | port.dark
        lanes = self._format.pixels_per_clock
        layout = data.StructLayout(
            {"changed": lanes, "beat": range(self._format.beats_per_line), "y": 16}
        )
        m.submodules.fifo = fifo = OutputFifo(layout, in_flight=0, room=self._depth - 2)

        entry = Signal(layout, reset_less=True)
        was_last = Signal(reset_less=True)
        is_armed = Signal()
        is_open = Signal()
        found = Signal()
        ending = Signal(_SETTLING)
        opens = valid & beat.first & is_armed
        with m.If(valid):
            m.d.sync += [entry.changed.eq(beat.changed), was_last.eq(beat.last)]
            m.d.sync += entry.beat.eq(Mux(beat.first | was_last, 0, entry.beat + 1))
            m.d.sync += entry.y.eq(Mux(beat.first, 0, entry.y + was_last))
        m.d.sync += [
            is_armed.eq(is_armed & ~opens | capture & ~port.capturing),
            is_open.eq((is_open | opens) & ~drained),
            found.eq(valid & (is_open | opens) & beat.changed.any()),
            ending.eq(Cat((is_open | opens) & drained, ending)),
            port.capturing.eq(port.capturing & ~ending[-1] | capture),
        ]
        m.d.comb += [
            port.captured.eq(ending[-1]),
            fifo.i.valid.eq(found & fifo.not_almost_full),
            fifo.i.payload.eq(entry),
        ]

        lost = Signal(range(lanes + 1))
        dropped = Signal(len(port.dropped) + 1)
        m.d.sync += lost.eq(Mux(found & ~fifo.not_almost_full, sum(entry.changed), 0))
        with m.If(~dropped[-1]):
            m.d.sync += dropped.eq(dropped + lost)
        with m.If(is_armed):
            m.d.sync += dropped.eq(0)
        m.d.sync += port.dropped.eq(dropped | dropped[-1].replicate(len(port.dropped)))

        head = fifo.o.payload
        given = Signal(lanes)
        left = head.changed & ~given
        lowest = [left[n] & ~left[:n].any() for n in range(lanes)]
        lane = one_hot_mux(lowest, [Const(n, lanes.bit_length() - 1) for n in range(lanes)])
        m.d.comb += fifo.o.ready.eq(port.pop & ~(left & ~Cat(lowest)).any())
        with m.If(port.pop):
            m.d.sync += given.eq(Mux(fifo.o.ready, 0, given | Cat(lowest)))
        m.d.sync += [
            port.is_waiting.eq(fifo.o.valid),
            port.x.eq(Mux(fifo.o.valid, Cat(lane[: lanes.bit_length() - 1], head.beat), -1)),
            port.y.eq(Mux(fifo.o.valid, head.y, -1)),
        ]
        return m
