"""The buffer that holds pixels until their packet is known to be good and the core wants them."""

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from unspeck.hw.rtl.memory.ram import inferred_memory

from .protocol import BLOCK_BYTES, BUFFER_BLOCKS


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
