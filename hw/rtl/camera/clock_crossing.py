"""From the input's own clock to the core's."""

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

DEPTH = 32


class ClockCrossing(wiring.Component):
    """`i` and `lost` are in the domain `source`. `was_lost` pulses at least once after `lost`."""

    def __init__(self, layout: data.StructLayout) -> None:
        streams = {"i": In(stream.Signature(layout)), "o": Out(stream.Signature(layout))}
        super().__init__(streams | {"lost": In(1), "was_lost": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.fifo = fifo = AsyncFIFO(
            width=self.i.payload.shape().size, depth=DEPTH, w_domain="source", r_domain="sync"
        )
        m.d.comb += [
            fifo.w_en.eq(self.i.valid),
            fifo.w_data.eq(self.i.payload),
            self.i.ready.eq(fifo.w_rdy),
            self.o.valid.eq(fifo.r_rdy),
            self.o.payload.eq(fifo.r_data),
            fifo.r_en.eq(self.o.ready),
        ]
        # The request stays up until it is answered, so it is seen whichever clock is faster.
        request = Signal()
        asked = Signal()
        answered = Signal()
        was_asked = Signal()
        m.submodules.request_cdc = FFSynchronizer(request, asked, reset_less=False)
        m.submodules.answer_cdc = FFSynchronizer(
            asked, answered, o_domain="source", reset_less=False
        )
        is_owed = Signal()
        m.d.source += [
            is_owed.eq(self.lost | is_owed & (request | answered)),
            request.eq((request | is_owed) & ~answered),
        ]
        m.d.sync += [was_asked.eq(asked), self.was_lost.eq(asked & ~was_asked)]
        return m
