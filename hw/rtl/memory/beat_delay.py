"""A delay of some beats in LUT RAM, where a chain of registers would cost far more."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from .delay_line import SHALLOW, one_more
from .ram import inferred_memory


class BeatDelay(wiring.Component):
    """While `valid` is high, `o` is what `i` was `beats` beats before."""

    def __init__(self, width: int, beats: int) -> None:
        if not 2 <= beats <= SHALLOW:
            raise ValueError(f"a delay in LUT RAM is 2 to {SHALLOW} beats, not {beats}")
        self._beats = beats
        super().__init__({"valid": In(1), "i": In(width), "o": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = ceil_log2(self._beats)
        m.submodules.ram = ram = inferred_memory(len(self.i), 1 << bits, None)
        reader = ram.read_port()
        writer = ram.write_port()
        tail = Signal(bits, init=self._beats - 1)
        head = Signal(bits)
        with m.If(self.valid):
            m.d.sync += [tail.eq(one_more(tail)), head.eq(one_more(head))]
        m.d.comb += [
            writer.en.eq(self.valid),
            writer.addr.eq(tail),
            writer.data.eq(self.i),
            reader.en.eq(self.valid),
            reader.addr.eq(head),
            self.o.eq(reader.data),
        ]
        return m
