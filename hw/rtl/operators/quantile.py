"""A low quantile of the values that a frame gives, from their histogram."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..memory.ram import inferred_memory


class LowQuantile(wiring.Component):
    """The least value that one in `2 ** share_bits` of a frame's values do not pass.

    Values come at least five cycles apart. After the last, the histogram is summed and cleared,
    a bin a cycle. That also happens after reset, and no value may come meanwhile.

    Members
    -------
    valid, value
        One value, from 0 to `bins - 1`.
    started, ended
        Pulses before a frame's first value, and with or after its last.
    quantile, count_less_one
        They are right from `latency` cycles after `ended` until `started`.
    """

    def __init__(self, bins: int, share_bits: int, most_values: int) -> None:
        self._bins, self._share_bits, self._bits = bins, share_bits, most_values.bit_length()
        self.latency = bins + 8
        super().__init__(
            {
                **dict.fromkeys(("valid", "started", "ended"), In(1)),
                "value": In(range(bins)),
                "quantile": Out(range(bins)),
                "count_less_one": Out(signed(self._bits + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.histogram = histogram = inferred_memory(self._bits, self._bins, None)
        reader, writer = histogram.read_port(), histogram.write_port()
        # Each of these is a shift register, whose lowest bit is in step with `address`.
        adding = Signal(4)
        scanning = Signal(3, init=1)
        ending = Signal(4)
        address = Signal.like(self.value)
        count = Signal(self._bits, reset_less=True)
        stored = Signal(self._bits, reset_less=True)
        remaining = Signal.like(self.count_less_one, reset_less=True)
        is_short = Signal()

        goes_on = scanning[0] & (address != self._bins - 1)
        m.d.sync += [
            adding.eq(Cat(self.valid, adding)),
            ending.eq(Cat(self.ended, ending)),
            scanning.eq(Cat(ending[-1] | goes_on, scanning)),
            count.eq(reader.data),
            stored.eq(Mux(adding[2], count + 1, 0)),
            is_short.eq(scanning[2]),
        ]
        with m.If(self.valid):
            m.d.sync += [address.eq(self.value), self.count_less_one.eq(self.count_less_one + 1)]
        with m.If(scanning[0]):
            m.d.sync += address.eq(address + 1)
        with m.If(scanning[2]):
            m.d.sync += remaining.eq(remaining - count)
        with m.If(is_short & ~remaining[-1]):
            m.d.sync += self.quantile.eq(self.quantile + 1)
        with m.If(ending[-1]):
            m.d.sync += [address.eq(0), self.quantile.eq(0)]
            m.d.sync += remaining.eq(self.count_less_one >> self._share_bits)
        with m.If(self.started):
            m.d.sync += self.count_less_one.eq(-1)

        written = Signal.like(address, reset_less=True)
        m.d.sync += written.eq(address)
        m.d.comb += [
            reader.addr.eq(address),
            writer.en.eq(adding[3] | scanning[1]),
            writer.addr.eq(written),
            writer.data.eq(stored),
        ]
        return m
