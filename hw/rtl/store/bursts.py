"""The frame store's two AXI4 masters, which read and write frames in bursts."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..operators.arithmetic import one_hot_mux
from ..shell.buffers import OutputFifo, SkidBuffer
from ..shell.sequencer import beat_layout
from .layout import BURST_WORDS, SLOTS, StoreLayout

#: Bursts of each frame that may be asked for ahead. They cover the memory's latency.
AHEAD = 4


class FrameReader(wiring.Component):
    """Asks only for what its FIFOs have room for, so it takes read data at once.

    Members
    -------
    start
        A pulse, while `busy` is low. The other inputs hold from then until `busy` falls.
    width
        In beats.
    alone
        The frame has no neighbours, and stands in for them. So it does for a word read in error.
    error
        A pulse for each word read in error.
    """

    def __init__(self, layout: StoreLayout) -> None:
        self._layout, config = layout, layout.config
        super().__init__(
            {
                "o": Out(
                    stream.Signature(beat_layout(config.format.beat_bits, **config.side_widths))
                ),
                "start": In(1),
                "width": In(16),
                "height": In(16),
                "slot": In(range(SLOTS)),
                "alone": In(1),
                "first_place": In(layout.place_bits),
                "bursts": In(range(layout.most_bursts + 1)),
                "busy": Out(1),
                "error": Out(1),
                **layout.read_channels,
            }
        )

    def _ask(self, m: Module, used: Value) -> None:
        """`used` counts the rounds of bursts, one a frame, whose last word has left the FIFOs."""
        layout = self._layout
        left = Signal.like(self.bursts, reset_less=True)
        place = Signal(layout.place_bits, reset_less=True)
        slot = Signal.like(self.slot, reset_less=True)
        turn = Signal(len(self._layout.steps), init=1)
        asked = Signal.like(used)
        none_left = Signal()
        has_credit = Signal()
        all_used = Signal()
        steps = [Const(step % SLOTS, len(slot)) for step in self._layout.steps.values()]
        # A token goes round these states, one bit each, so every enable is a register. Nothing
        # that `slot` depends on changes while an address is on offer.
        settling = Signal()
        deciding = Signal()
        taken = Signal()
        round_over = Signal()
        finishing = Signal()
        m.d.sync += [
            slot.eq(self.slot + Mux(self.alone, 0, one_hot_mux(list(turn), steps))),
            none_left.eq(left == 0),
            has_credit.eq(asked != used ^ AHEAD),
            all_used.eq(asked == used),
            settling.eq(self.start | taken & ~turn[-1] | round_over),
            deciding.eq(settling | deciding & ~none_left & ~has_credit),
            self.arvalid.eq(deciding & ~none_left & has_credit | self.arvalid & ~self.arready),
            taken.eq(self.arvalid & self.arready),
            round_over.eq(taken & turn[-1]),
            finishing.eq(deciding & none_left | finishing & ~all_used),
            self.busy.eq(self.start | self.busy & ~(finishing & all_used)),
        ]
        with m.If(taken):
            m.d.sync += turn.eq(turn.rotate_left(1))
        with m.If(round_over):
            m.d.sync += [left.eq(left - 1), place.eq(place + 1), asked.eq(asked + 1)]
        with m.If(self.start):
            m.d.sync += [left.eq(self.bursts), place.eq(self.first_place)]
        m.d.comb += [
            getattr(self, f"ar{n}").eq(value) for n, (_, value) in layout.constants.items()
        ]
        m.d.comb += [self.araddr.eq(layout.address(place, slot)), self.rready.eq(1)]

    def _receive(self, m: Module) -> list[OutputFifo]:
        shape = data.StructLayout({"data": self._layout.word_bits, "failed": 1})
        word = Signal(shape, reset_less=True)
        turn = Signal(len(self._layout.steps), init=1)
        m.d.sync += [word.data.eq(self.rdata), word.failed.eq(self.rresp[1])]
        m.d.sync += self.error.eq(self.rvalid & self.rresp[1])
        with m.If(self.rvalid & self.rlast):
            m.d.sync += turn.eq(turn.rotate_left(1))
        fifos = []
        for name, its_turn in zip(self._layout.steps, turn):
            fifo = OutputFifo(shape, in_flight=AHEAD * BURST_WORDS // 2 - 2, style="distributed")
            m.submodules[f"{name}_words"] = fifo
            m.d.sync += fifo.i.valid.eq(self.rvalid & its_turn)
            m.d.comb += fifo.i.payload.eq(word)
            fifos.append(fifo)
        return fifos

    def elaborate(self, platform: object) -> Module:
        m, layout = Module(), self._layout
        fifos = self._receive(m)
        used = Signal(range(2 * AHEAD))
        self._ask(m, used)
        m.submodules.beats = beats = OutputFifo(self.o.p.shape(), in_flight=6, style="distributed")
        wiring.connect(m, beats.o, wiring.flipped(self.o))

        # `left` has a bit for each beat that the words in hand still hold. The FIFOs are popped
        # a cycle after they are copied. The last is filled last, so it speaks for all.
        words = [
            Signal(layout.word_bits, reset_less=True, name=f"{name}_word")
            for name in self._layout.steps
        ]
        left = Signal(layout.word_beats)
        failed = Signal(reset_less=True)
        in_burst = Signal(range(BURST_WORDS))
        pop = Signal()
        going = beats.not_almost_full & left[0]
        load = beats.not_almost_full & ~left[1] & fifos[-1].o.valid
        with m.If(beats.not_almost_full):
            m.d.sync += left.eq(Mux(load, -1, left[1:]))
            for word, fifo in zip(words, fifos):
                m.d.sync += word.eq(Mux(left[1], word[layout.beat_bits :], fifo.o.p.data))
            with m.If(~left[1]):
                m.d.sync += failed.eq(Cat(fifo.o.p.failed for fifo in fifos).any())
        m.d.sync += pop.eq(load)
        m.d.comb += [fifo.o.ready.eq(pop) for fifo in fifos]
        word_used = Signal()
        m.d.sync += word_used.eq(going & ~left[1])
        with m.If(word_used):
            m.d.sync += in_burst.eq(in_burst + 1)
            with m.If(in_burst.all()):
                m.d.sync += used.eq(used + 1)

        beat = Signal.like(beats.i.payload, reset_less=True)
        inside = Signal()
        columns_left = Signal(16, reset_less=True)
        lines_left = Signal(16, reset_less=True)
        first = Signal(reset_less=True)
        last = Signal(reset_less=True)
        on_last_line = Signal(reset_less=True)
        with m.If(going):
            m.d.sync += [first.eq(0), last.eq(columns_left == 2), columns_left.eq(columns_left - 1)]
            with m.If(last):
                m.d.sync += [columns_left.eq(self.width), lines_left.eq(lines_left - 1)]
                m.d.sync += inside.eq(inside & ~on_last_line)
        with m.If(self.start):
            m.d.sync += [columns_left.eq(self.width), lines_left.eq(self.height)]
            m.d.sync += [first.eq(1), last.eq(0), inside.eq(1)]
        m.d.sync += [
            beat[name].eq(Mux(failed, words[0], word))
            for name, word in zip(self._layout.steps, words)
        ]
        m.d.sync += [beat.first.eq(first), beat.last.eq(last), on_last_line.eq(lines_left == 1)]
        m.d.sync += beats.i.valid.eq(going & inside)
        m.d.comb += beats.i.payload.eq(beat)
        return m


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
