"""From a camera's pins to a stream: sync decoding, overflow, and the clock crossing."""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

from ..shell.sequencer import beat_layout


def source_layout(data_bits: int, mask_bits: int = 0) -> data.StructLayout:
    """A beat with `end` holds no pixel. It says that the frame is over."""
    return beat_layout(data_bits, mask_bits, end=1)


def pushed(layout: data.StructLayout) -> stream.Signature:
    return stream.Signature(layout, always_ready=True)


class SyncDecoder(wiring.Component):
    """A line is a run of `de`, and any edge of `vsync` parts two frames.

    So `vsync` may be a pulse of either polarity or a frame-valid. With `line_scan` it is ignored,
    and every line has `first`.

    Members
    -------
    o
        Pixels. Those before the first edge of `vsync` follow no `first`, so a core reports them.
    ended
        A pulse at each edge, unless a pixel comes with it.
    syncs
        `vsync`, `hsync` and `de`, in step with `o`.
    """

    latency = 3

    def __init__(self, data_bits: int, line_scan: bool = False) -> None:
        self._line_scan = line_scan
        pins = {"vsync": In(1), "hsync": In(1), "de": In(1), "data": In(data_bits)}
        results = {"o": Out(pushed(source_layout(data_bits))), "ended": Out(1), "syncs": Out(3)}
        super().__init__(pins | results)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins = Cat(self.vsync, self.hsync, self.de, self.data)
        after = Signal(len(pins), reset_less=True)
        now = Signal(len(pins), reset_less=True)
        out = Signal(self.o.payload.shape(), reset_less=True)
        #: Which of the registers above have been loaded since reset.
        warm = Signal(2)
        is_edge = Signal()
        is_due = Signal()
        is_locked = Signal()
        de = now[2] & warm[1]
        begins = warm[1] & (~now[2] & after[2] if self._line_scan else now[0] ^ after[0])
        m.d.sync += [
            after.eq(pins),
            now.eq(after),
            warm.eq(Cat(1, warm)),
            is_edge.eq(begins),
            is_due.eq(begins | is_due & ~de),
            is_locked.eq(is_locked | begins),
            self.o.valid.eq(de & is_locked if self._line_scan else de),
            out.data.eq(now[3:]),
            out.first.eq(is_due),
            out.last.eq(~after[2]),
            self.ended.eq(is_edge & ~de),
            self.syncs.eq(now[:3] & warm[1].replicate(3)),
        ]
        m.d.comb += self.o.payload.eq(out)
        return m


class LineJoiner(wiring.Component):
    """Follows a `SyncDecoder` whose `de` may fall within a line, as a MIPI receiver's does.

    A line then ends at any edge of `hsync` or `vsync`, so `hsync` may be a pulse of either polarity
    or a line-valid. Each beat waits here for the next, or for that edge.
    """

    latency = 2

    def __init__(self, layout: data.StructLayout) -> None:
        given = {"i": In(pushed(layout)), "syncs": In(2), "frame_ends": In(1)}
        super().__init__(given | {"o": Out(pushed(layout)), "ended": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        held = Signal(self.i.payload.shape(), reset_less=True)
        out = Signal(self.i.payload.shape(), reset_less=True)
        syncs = Signal(2)
        is_holding = Signal()
        is_edge = self.syncs != syncs
        with m.If(self.i.valid):
            m.d.sync += held.eq(self.i.payload)
        m.d.sync += [
            syncs.eq(self.syncs),
            is_holding.eq(self.i.valid | is_holding & ~is_edge),
            out.eq(held),
            out.last.eq(is_edge),
            self.o.valid.eq(is_holding & (self.i.valid | is_edge)),
            self.ended.eq(self.frame_ends),
        ]
        m.d.comb += self.o.payload.eq(out)
        return m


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
