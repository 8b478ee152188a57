"""Where a source that cannot wait meets a stream that can stall."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .beats import pushed


class Gate(wiring.Component):
    """Once a beat is lost, the rest of its line is dropped too, so that the next starts in step.

    Members
    -------
    ended
        A pulse with or after a frame's last beat. It is passed on as a beat, and is never lost.
    lost
        High when a beat has been lost.
    """

    latency = 1

    def __init__(self, layout: data.StructLayout) -> None:
        streams = {"i": In(pushed(layout)), "o": Out(stream.Signature(layout))}
        super().__init__(streams | {"ended": In(1), "lost": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beat, arriving = self.i.payload, self.i.valid
        out = Signal(beat.shape(), reset_less=True)
        is_dropping = Signal()
        has_ended = Signal()
        refused = self.o.valid & ~self.o.ready
        tail_follows = (refused & ~out.end & ~out.last) | is_dropping
        drops = arriving & tail_follows & ~beat.first
        m.d.sync += [
            out.eq(beat),
            out.end.eq(~arriving),
            self.o.valid.eq(arriving & ~drops | ~arriving & (has_ended | refused & out.end)),
            is_dropping.eq(drops & ~beat.last | ~arriving & tail_follows),
            has_ended.eq(self.ended | has_ended & arriving & ~beat.first),
            self.lost.eq(refused & ~out.end | drops),
        ]
        m.d.comb += self.o.payload.eq(out)
        return m
