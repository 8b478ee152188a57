"""The whole serial design, from the receive pin to the transmit pin."""

from fractions import Fraction

from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from unspeck.base.errors import InputError
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.rtl.shell.core import Core
from unspeck.model.options import MASK

from .framing import Deframer, Framer, Inbox
from .protocol import DATA, OPEN, SEQUENCE_MASK, TAG_BYTES, Identity, opening_layout, whole_bytes
from .replier import Replier
from .uart import Receiver, Transmitter


class ByteCore(wiring.Component):
    """Filters one frame after each reset, during which `opening` must settle.

    A sample is one or two bytes, the lower first. For a filter that takes a mask, each input
    sample is followed by a byte that is 1 if it is known to be bad.
    """

    def __init__(self, config: CoreConfig) -> None:
        sides = set(config.filter.side_inputs) - {MASK}
        if config.learnt_entries:
            raise InputError("a board gets pictures in strips, not video; leave out learn")
        if config.format.samples_per_beat != 1 or config.stride > 1 or config.axi_lite or sides:
            raise ValueError("the link carries one plane at a time; give a plain one-channel core")
        self._config = config.without_measurements()  # the host measures the whole picture
        byte_stream = stream.Signature(8)
        super().__init__(
            {"opening": In(opening_layout(config)), "i": In(byte_stream), "o": Out(byte_stream)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = core = Core(self._config)
        m.d.comb += [getattr(core, name).eq(self.opening[name]) for name, _ in self.opening.shape()]
        self._feed(m, core)
        self._drain(m, core)
        return m

    def _feed(self, m: Module, core: Core) -> None:
        count = whole_bytes(self._config.format.bits) + core.mask_bits
        word, gathered, beat = Signal(8 * count), Signal(count), core.i.payload
        column, started = Signal(range(self._config.format.max_width + 1), init=1), Signal()
        taken, last = Signal(), Signal()
        m.d.comb += [
            self.i.ready.eq(~gathered[-1]),
            beat.data.eq(word),
            beat.first.eq(~started),
            beat.last.eq(last),
        ]
        if core.mask_bits:
            m.d.comb += beat.mask.eq(word[-8])
        # A beat is offered a cycle after it is whole, when `last` has caught up with `column`.
        m.d.sync += [
            last.eq(column == self.opening.frame_width[: len(column)]),
            taken.eq(core.i.valid & core.i.ready),
            core.i.valid.eq(gathered[-1] & ~taken & ~(core.i.valid & core.i.ready)),
        ]
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += [word.eq(Cat(word[8:], self.i.payload)), gathered.eq(Cat(1, gathered))]
        with m.If(taken):
            m.d.sync += [gathered.eq(0), started.eq(1), column.eq(column + 1)]
            with m.If(last):
                m.d.sync += column.eq(1)

    def _drain(self, m: Module, core: Core) -> None:
        count = whole_bytes(self._config.format.bits)
        word, left = Signal(8 * count), Signal(count)
        m.d.comb += [core.o.ready.eq(~left[0]), self.o.valid.eq(left[0]), self.o.payload.eq(word)]
        with m.If(~left[0]):
            m.d.sync += [word.eq(core.o.payload.data), left.eq(core.o.valid.replicate(count))]
        with m.Elif(self.o.ready):
            m.d.sync += [word.eq(word[8:]), left.eq(left[1:])]


class SerialDesign(wiring.Component):
    """A core that filters the frames sent to it over a UART.

    The core sees only bytes from good packets, in order. Anything else stops the frame, and the
    core is held in reset until the host opens another.
    """

    def __init__(self, identity: Identity, bit_cycles: Fraction) -> None:
        self._identity, self._bit_cycles = identity, bit_cycles
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        stopped = Signal(init=1)
        # A register of its own, as it reaches all over the chip.
        resetting = Signal(init=1)
        m.d.sync += resetting.eq(stopped)
        m.submodules.receiver = receiver = Receiver(self._bit_cycles)
        m.submodules.deframer = packet = Deframer()
        m.submodules.inbox = inbox = ResetInserter(resetting)(Inbox())
        m.submodules.filter = core = ResetInserter(resetting)(ByteCore(self._identity.config))
        m.submodules.replier = replier = Replier(self._identity.to_bytes())
        m.submodules.framer = framer = Framer()
        m.submodules.transmitter = transmitter = Transmitter(self._bit_cycles)

        m.d.comb += [receiver.rx.eq(self.rx), self.tx.eq(transmitter.tx)]
        wiring.connect(m, receiver.o, packet.i)
        wiring.connect(m, packet.o, inbox.i)
        wiring.connect(m, inbox.o, core.i)
        wiring.connect(m, core.o, replier.pixels)
        wiring.connect(m, replier.o, framer.i)
        wiring.connect(m, framer.o, transmitter.i)

        # The tag comes last, so an `OPEN` of the tag alone can ask any board what it holds.
        opening = Signal(core.opening.shape().size + 8 * TAG_BYTES, reset_less=True)
        sequence, is_open, is_next = Signal(SEQUENCE_MASK.bit_length()), Signal(), Signal()
        m.d.sync += [
            is_open.eq(packet.header == OPEN),
            is_next.eq(packet.header == sequence | DATA),
        ]
        with m.If(packet.o.valid & is_open):
            m.d.sync += [opening.eq(Cat(opening[8:], packet.o.payload)), stopped.eq(1)]
        m.d.comb += Cat(core.opening, replier.tag).eq(opening)
        with m.If(~resetting):  # the last packet of a stopped frame must not take credit back
            m.d.sync += replier.credit.eq(inbox.credit)

        m.d.sync += [
            inbox.commit.eq(packet.good & is_next),
            replier.greet.eq(packet.good & is_open),
            replier.complain.eq(
                ~stopped & (packet.bad | inbox.overflow | packet.good & ~is_next & ~is_open)
            ),
        ]
        with m.If(inbox.commit):
            m.d.sync += sequence.eq(sequence + 1)
        with m.If(replier.complain):
            m.d.sync += stopped.eq(1)
        with m.If(replier.greet):
            m.d.sync += [stopped.eq(0), sequence.eq(0)]
        return m
