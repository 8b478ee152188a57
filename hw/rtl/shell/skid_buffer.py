"""A register slice for a stream."""

from amaranth import Module, Mux, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out


class SkidBuffer(wiring.Component):
    """Passes a beat each clock, a cycle later. `i.ready` and all of `o` come from registers."""

    latency = 1

    def __init__(self, shape: ShapeLike) -> None:
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        head = Signal.like(self.i.payload, reset_less=True)
        skid = Signal.like(self.i.payload, reset_less=True)
        skidded = Signal()
        advance, offered = ~self.o.valid | self.o.ready, skidded | self.i.valid & self.i.ready
        with m.If(self.i.ready):
            m.d.sync += skid.eq(self.i.payload)
        with m.If(advance):
            m.d.sync += [head.eq(Mux(skidded, skid, self.i.payload)), self.o.valid.eq(offered)]
        m.d.sync += [skidded.eq(offered & ~advance), self.i.ready.eq(advance | ~offered)]
        m.d.comb += self.o.payload.eq(head)
        return m
