"""Packets in and out of a stream of bytes, and the buffer in which they wait to be checked."""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from unspeck.hw.rtl.memory.ram import inferred_memory

from .protocol import BLOCK_BYTES, BUFFER_BLOCKS, CRC_BYTES, ESCAPE, ESCAPE_XOR, FLAG

PACKET_BYTE = data.StructLayout({"data": 8, "last": 1})


class Deframer(wiring.Component):
    """Passes each packet on as it arrives, without its CRC, and says afterwards if it was good.

    Members
    -------
    header
        The packet's first byte, held from before its payload until after its end.
    o
        The payload.
    good, bad
        One of them pulses at the end of each packet.
    """

    def __init__(self) -> None:
        byte_stream = stream.Signature(8, always_ready=True)
        super().__init__(
            {
                "i": In(byte_stream),
                "header": Out(8),
                "o": Out(byte_stream),
                "good": Out(1),
                "bad": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        byte, plain, flag, escaped, matches = Signal(8), Signal(), Signal(), Signal(), Signal()
        m.d.sync += [
            byte.eq(self.i.payload ^ escaped * ESCAPE_XOR),
            plain.eq(self.i.valid & ~self.i.payload.matches(FLAG, ESCAPE)),
            flag.eq(self.i.valid & (self.i.payload == FLAG)),
            matches.eq(crc.match_detected),
        ]
        with m.If(self.i.valid):
            m.d.sync += escaped.eq(self.i.payload == ESCAPE)
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(plain), crc.start.eq(flag)]

        # The last four bytes are held back, since only the flag shows that they were the CRC.
        held, arrived = Signal(8 * CRC_BYTES), Signal(CRC_BYTES + 1)
        has_header = arrived[-1]
        m.d.sync += [
            self.o.valid.eq(plain & has_header),
            self.good.eq(flag & has_header & matches),
            self.bad.eq(flag & arrived[0] & ~(has_header & matches)),
        ]
        with m.If(plain):
            m.d.sync += [Cat(self.o.payload, held).eq(Cat(held, byte)), arrived.eq(Cat(1, arrived))]
            with m.If(~has_header):
                m.d.sync += self.header.eq(held)
        with m.If(flag):
            m.d.sync += arrived.eq(0)
        return m


class Framer(wiring.Component):
    """Adds the CRC, the stuffing and the flags to packets whose final byte is marked `last`."""

    def __init__(self) -> None:
        super().__init__({"i": In(stream.Signature(PACKET_BYTE)), "o": Out(stream.Signature(8))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        byte, ended, crc_sent = Signal(8), Signal(), Signal(range(CRC_BYTES + 1))
        m.d.comb += crc.data.eq(byte)
        m.d.sync += [crc.valid.eq(self.i.valid & self.i.ready), crc.start.eq(0)]
        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)

        def send(value: object, then: str) -> None:
            with m.If(~self.o.valid):
                m.d.sync += [self.o.payload.eq(value), self.o.valid.eq(1)]
                m.next = then

        with m.FSM():
            with m.State("idle"):
                m.d.sync += [ended.eq(0), crc_sent.eq(0), crc.start.eq(1)]
                with m.If(self.i.valid):
                    send(FLAG, "next")
            with m.State("next"):
                with m.If(~ended):
                    m.next = "take"
                with m.Elif(crc_sent == CRC_BYTES):
                    send(FLAG, "idle")
                with m.Else():
                    m.d.sync += [
                        byte.eq(crc.crc.word_select(crc_sent[:2], 8)),
                        crc_sent.eq(crc_sent + 1),
                    ]
                    m.next = "look"
            with m.State("take"):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += [byte.eq(self.i.payload.data), ended.eq(self.i.payload.last)]
                with m.If(self.i.valid):
                    m.next = "look"
            with m.State("look"):
                m.next = "plain"
                with m.If(byte.matches(FLAG, ESCAPE)):
                    m.next = "escape"
            with m.State("plain"):
                send(byte, "next")
            with m.State("escape"):
                send(ESCAPE, "escaped")
            with m.State("escaped"):
                send(byte ^ ESCAPE_XOR, "next")
        return m


class Inbox(wiring.Component):
    """A FIFO of bytes that can be read only once they are committed, at one in three cycles.

    Members
    -------
    commit
        A pulse: release all that has been written.
    overflow
        A pulse: a byte found no room. The contents are not to be trusted until a reset.
    credit
        The whole blocks read so far, modulo 256.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(stream.Signature(8, always_ready=True)),
                "commit": In(1),
                "overflow": Out(1),
                "o": Out(stream.Signature(8)),
                "credit": Out(8),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        depth = BLOCK_BYTES * BUFFER_BLOCKS
        m.submodules.bytes = ram = inferred_memory(8, depth)
        reader, writer = ram.read_port(), ram.write_port()
        written, committed = Signal(range(2 * depth)), Signal(range(2 * depth))
        read = Signal(range(BLOCK_BYTES << len(self.credit)))
        head = read[: len(written)]
        full, waiting, fetched = Signal(), Signal(), Signal()
        fetch = waiting & ~fetched & ~self.o.valid
        m.d.comb += [
            writer.en.eq(self.i.valid & ~full),
            writer.addr.eq(written),
            writer.data.eq(self.i.payload),
            reader.addr.eq(read),
            self.credit.eq(read[-len(self.credit) :]),
        ]
        # Both comparisons are a cycle old, which the pace on either side allows.
        m.d.sync += [
            full.eq(written ^ head == depth),
            waiting.eq(committed != head),
            fetched.eq(fetch),
            self.overflow.eq(self.i.valid & full),
        ]
        with m.If(writer.en):
            m.d.sync += written.eq(written + 1)
        with m.If(self.commit):
            m.d.sync += committed.eq(written)
        with m.If(fetched):
            m.d.sync += [self.o.payload.eq(reader.data), self.o.valid.eq(1), read.eq(read + 1)]
        with m.Elif(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        return m
