"""The end of a datapath: it keeps the real beats, frames them, and counts what changed."""

from amaranth import Module, Signal, unsigned
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import VideoFormat
from ..operators.accumulator import Accumulator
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
