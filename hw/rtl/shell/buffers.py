"""Buffers for a stream: the FIFO that lets a datapath run with no stall, and a skid buffer."""

from amaranth import Module, Mux, Shape, Signal, signed
from amaranth.hdl import ShapeLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ..logic import at_least
from ..memory.ram import inferred_memory


class OutputFifo(wiring.Component):
    """Takes every beat it is given, and asks early enough for them to stop.

    The latency is three cycles. `o.valid` and `o.payload` come from registers.

    Parameters
    ----------
    in_flight
        The most beats that can still arrive from the first cycle in which `not_almost_full` is low.
    style
        The kind of RAM to ask the synthesiser for.
    room
        The beats that it takes before it counts as almost full. By default, half of all it holds.

    Members
    -------
    not_almost_full
        High while more beats may be started.
    """

    latency = 3

    def __init__(
        self, shape: Shape, *, in_flight: int, style: str = "block", room: int = 0
    ) -> None:
        # One half takes what is in flight; the other feeds the sink while the flow starts again.
        self.depth = 1 << ceil_log2(room + in_flight + 2) if room else 2 << ceil_log2(in_flight + 2)
        self._style, self._room = style, room
        #: The beats in the RAM, less one, so that the sign bit says there are none.
        self.level = Signal(signed(self.depth.bit_length()), init=-1)
        self.tail = Signal(range(self.depth))
        self.head = Signal(range(self.depth))
        super().__init__(
            {
                "i": In(stream.Signature(shape, always_ready=True)),
                "o": Out(stream.Signature(shape)),
                "not_almost_full": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        width = Shape.cast(self.i.payload.shape()).width
        m.submodules.queue = queue = inferred_memory(width, self.depth, self._style)
        reader = queue.read_port()
        writer = queue.write_port()
        tail, head = self.tail, self.head
        fetched = Signal()
        word = Signal(width, reset_less=True)
        advance, empty = ~self.o.valid | self.o.ready, self.level[-1]
        push, pop = self.i.valid, advance & ~empty

        m.d.comb += [
            writer.en.eq(push),
            writer.addr.eq(tail),
            writer.data.eq(self.i.payload),
            reader.en.eq(advance),
            reader.addr.eq(head),
            self.o.payload.eq(word),
        ]
        with m.If(push):
            m.d.sync += tail.eq(tail + 1)
        with m.If(pop):
            m.d.sync += head.eq(head + 1)
        with m.If(advance):
            m.d.sync += [fetched.eq(~empty), self.o.valid.eq(fetched), word.eq(reader.data)]
        falling = (pop & ~push).replicate(len(self.level) - 1)
        is_crowded = at_least(self.level[:-1], self._room) if self._room else self.level[-2]
        m.d.sync += [
            self.level.eq(self.level + ((push ^ pop) | falling << 1)),
            self.not_almost_full.eq(empty | ~is_crowded),
        ]
        return m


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
