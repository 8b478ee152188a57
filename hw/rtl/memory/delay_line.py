"""A long delay in RAM, where a chain of registers would cost far more."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from .ram import inferred_memory

#: A delay up to this long is one LUT RAM deep, and quick enough to need no second register.
SHALLOW = 16


def one_more(address: Signal) -> Value:
    """One more, in plain logic: a carry chain this short is mostly its way in and out."""
    return Cat(bit ^ address[:place].all() for place, bit in enumerate(address))


class DelayLine(wiring.Component):
    """`o` is `i`, `cycles` later. The synthesiser picks LUT RAM or block RAM.

    The two addresses run a fixed distance apart, so they never meet. What is in the line during
    a reset is lost.
    """

    def __init__(self, width: int, cycles: int, *, registered: bool = False) -> None:
        self._registered = registered or cycles > SHALLOW
        self._distance = cycles - 1 - self._registered
        if self._distance < 1:
            raise ValueError(f"a delay of {cycles} cycles is too short for RAM")
        super().__init__({"i": In(width), "o": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = ceil_log2(self._distance + 1)
        m.submodules.ram = ram = inferred_memory(len(self.i), 1 << bits, None)
        reader = ram.read_port()
        writer = ram.write_port()
        tail = Signal(bits, init=self._distance)
        head = Signal(bits)
        word = Signal.like(self.o, reset_less=True)
        m.d.sync += [tail.eq(one_more(tail)), head.eq(one_more(head)), word.eq(reader.data)]
        m.d.comb += [
            writer.en.eq(1),
            writer.addr.eq(tail),
            writer.data.eq(self.i),
            reader.addr.eq(head),
            self.o.eq(word if self._registered else reader.data),
        ]
        return m
