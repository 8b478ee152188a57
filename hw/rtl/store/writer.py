"""Packs a frame's pixels into bursts, and writes them."""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..shell.fifo import OutputFifo
from ..shell.skid_buffer import SkidBuffer
from .layout import BURST_WORDS, SLOTS, StoreLayout


class FrameWriter(wiring.Component):
    """Writes `height` lines, then as many more beats as end a burst. Later beats are dropped.

    A burst is offered only when all its words are at hand, so it never holds the bus up.

    Members
    -------
    start
        A pulse, with the frame's first beat. `height`, `slot` and `first_place` hold from then on.
    not_almost_full
        Beats may be sent. Twelve more may come after it falls.
    stored
        High from when the memory has answered every burst until the next `start`.
    bursts
        How many the frame took.
    error
        A pulse for each error response.
    """

    def __init__(self, layout: StoreLayout) -> None:
        self._layout = layout
        beat = data.StructLayout({"data": layout.config.format.beat_bits, "last": 1})
        super().__init__(
            {
                "i": In(stream.Signature(beat, always_ready=True)),
                "start": In(1),
                "height": In(16),
                "slot": In(range(SLOTS)),
                "first_place": In(layout.place_bits),
                "not_almost_full": Out(1),
                "stored": Out(1),
                "bursts": Out(range(layout.most_bursts + 1)),
                "error": Out(1),
                **layout.write_channels,
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, layout = Module(), self._layout
        shape = data.StructLayout({"data": layout.word_bits, "last": 1})
        m.submodules.words = words = OutputFifo(shape, in_flight=30, style="distributed")
        # The bus may be far away, so `wready` does not reach into the FIFO.
        m.submodules.outlet = outlet = SkidBuffer(shape)

        valid = Signal()
        beat = Signal.like(self.i.payload, reset_less=True)
        m.d.sync += [valid.eq(self.i.valid), beat.eq(self.i.payload)]
        writing = Signal()
        past_end = Signal()
        on_last_line = Signal(reset_less=True)
        lines_left = Signal(16, reset_less=True)
        line_ended = Signal()
        filling = Signal(range(BURST_WORDS * layout.word_beats))
        word = Signal(layout.word_bits, reset_less=True)
        taking = valid & writing
        ends_word = Signal()
        ends_burst = Signal()
        with m.If(valid):
            m.d.sync += word.eq(Cat(word[layout.beat_bits :], beat.data))
        with m.If(taking):
            m.d.sync += [
                filling.eq(filling + 1),
                ends_word.eq(filling[: exact_log2(layout.word_beats)] == layout.word_beats - 2),
                ends_burst.eq(filling == (1 << len(filling)) - 2),
            ]
            m.d.sync += past_end.eq(past_end | beat.last & on_last_line)
            with m.If(ends_burst & past_end):
                m.d.sync += writing.eq(0)
        with m.If(line_ended):
            m.d.sync += lines_left.eq(lines_left - 1)
        m.d.sync += [
            line_ended.eq(taking & beat.last),
            on_last_line.eq(lines_left == 1),
            words.i.valid.eq(taking & ends_word),
            words.i.p.last.eq(taking & ends_burst),
        ]
        m.d.comb += words.i.p.data.eq(word)

        # Bursts that have been filled, addressed, begun and answered. At most nine are under way.
        filled = Signal(4)
        addressed = Signal(4)
        begun = Signal(4)
        answered = Signal(4)
        sending = Signal()
        place = Signal(layout.place_bits, reset_less=True)
        accepted = Signal()
        with m.If(words.i.p.last):
            m.d.sync += [filled.eq(filled + 1), self.bursts.eq(self.bursts + 1)]
        m.d.sync += accepted.eq(self.awvalid & self.awready)
        with m.If(self.awvalid):
            m.d.sync += self.awvalid.eq(~self.awready)
        with m.Elif(accepted):
            m.d.sync += [place.eq(place + 1), addressed.eq(addressed + 1)]
        with m.Else():
            m.d.sync += self.awvalid.eq(addressed != filled)
        with m.If(sending):
            m.d.sync += sending.eq(~(words.o.valid & outlet.i.ready & words.o.p.last))
        with m.Elif(begun != filled):
            m.d.sync += [sending.eq(1), begun.eq(begun + 1)]
        with m.If(self.bvalid):
            m.d.sync += answered.eq(answered + 1)
        m.d.sync += [
            self.not_almost_full.eq(words.not_almost_full & ~(filled - answered)[3]),
            self.stored.eq(~writing & ~words.i.p.last & (filled == answered)),
            self.error.eq(self.bvalid & self.bresp[1]),
        ]
        with m.If(self.start):
            m.d.sync += [writing.eq(1), past_end.eq(0), lines_left.eq(self.height)]
            m.d.sync += [place.eq(self.first_place), self.bursts.eq(0), self.stored.eq(0)]

        m.d.comb += [
            getattr(self, f"aw{n}").eq(value) for n, (_, value) in layout.constants.items()
        ]
        m.d.comb += [
            self.awaddr.eq(layout.address(place, self.slot)),
            outlet.i.payload.eq(words.o.payload),
            outlet.i.valid.eq(words.o.valid & sending),
            words.o.ready.eq(outlet.i.ready & sending),
            self.wdata.eq(outlet.o.p.data),
            self.wstrb.eq(-1),
            self.wlast.eq(outlet.o.p.last),
            self.wvalid.eq(outlet.o.valid),
            outlet.o.ready.eq(self.wready),
            self.bready.eq(1),
        ]
        return m
