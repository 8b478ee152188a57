"""A UART with eight data bits, no parity and one stop bit, and the baud rates of an FTDI bridge."""

from collections.abc import Iterator
from fractions import Fraction

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

FRAME_BITS = 10


def can_sample(bit_cycles: Fraction) -> bool:
    """Whether a receiver with this many cycles a bit bears a sender 2% fast or slow."""
    return bit_cycles >= (4 if bit_cycles.denominator == 1 else 6)


def _bit_ticks(m: Module, bit_cycles: Fraction, running: Value | int = 1) -> Value:
    """A pulse every `bit_cycles` on average. The first is half a bit after the start bit's edge."""
    period, step = bit_cycles.as_integer_ratio()
    # Seeing the edge takes one cycle, and counting past zero another.
    start = (period - 1) // 2 - 2 * step
    count = Signal(signed(period.bit_length() + 1), init=start)
    tick = count[-1]
    m.d.sync += count.eq(Mux(running, count + Mux(tick, period - step, -step), start))
    return tick & running


class Receiver(wiring.Component):
    """Gives each byte in the middle of its stop bit, and drops one whose stop bit is low."""

    rx: Signal
    o: stream.Interface

    def __init__(self, bit_cycles: Fraction) -> None:
        if not can_sample(bit_cycles):
            raise ValueError(f"{bit_cycles} cycles a bit are too few; give 4, 5, or 6 and more")
        self._bit_cycles = bit_cycles
        super().__init__({"rx": In(1, init=1), "o": Out(stream.Signature(8, always_ready=True))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line, busy = Signal(init=1), Signal()
        m.submodules.synchroniser = FFSynchronizer(self.rx, line, init=1)
        tick = _bit_ticks(m, self._bit_cycles, busy)
        # The start bit travels down a register of ones, and ends the byte when it gets through.
        seen = Signal(FRAME_BITS - 1, init=-1)
        at_start, at_stop = Signal(), ~seen[0]
        m.d.sync += self.o.valid.eq(tick & at_stop & line)
        with m.If(~busy):
            m.d.sync += [busy.eq(~line), seen.eq(-1), at_start.eq(1)]
        with m.Elif(tick):
            m.d.sync += [seen.eq(Cat(seen[1:], line)), at_start.eq(0)]
            m.d.sync += busy.eq(~(at_stop | at_start & line))
            m.d.sync += self.o.payload.eq(seen[1:])
        return m


class Transmitter(wiring.Component):
    """Sends bytes with no gap between them. `tx` comes from a register."""

    i: stream.Interface
    tx: Signal

    def __init__(self, bit_cycles: Fraction) -> None:
        self._bit_cycles = bit_cycles
        super().__init__({"i": In(stream.Signature(8)), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tick = _bit_ticks(m, self._bit_cycles)
        unsent, free = Signal(FRAME_BITS - 1), Signal(init=1)
        m.d.sync += free.eq(unsent == 0)
        m.d.comb += self.i.ready.eq(tick & free)
        with m.If(tick & ~free):
            m.d.sync += Cat(self.tx, unsent).eq(unsent)
        with m.Elif(tick & self.i.valid):
            m.d.sync += Cat(self.tx, unsent).eq(Cat(0, self.i.payload, 1))
        return m


#: The board's UART bears a bridge that is this much faster or slower than itself.
TOLERANCE = Fraction(2, 100)


def rates_of(fastest: int, slowest: int) -> Iterator[Fraction]:
    """The divisor is 1, 1.5, or any number of eighths from 2 up."""
    return (Fraction(8 * fastest, n) for n in (8, 12, *range(16, 8 * fastest // slowest + 1)))


def real_rate(fastest: int, asked: int) -> Fraction:
    """What a bridge runs at when its driver is asked for a rate."""
    if asked > fastest:
        return Fraction(9600)  # as Linux's driver falls back to
    eighths = (8, 12, max(round(Fraction(8 * fastest, asked)), 16))
    return min((Fraction(8 * fastest, n) for n in eighths), key=lambda rate: abs(rate - asked))


def can_make(fastest: int, asked: int) -> bool:
    return abs(real_rate(fastest, asked) - asked) <= TOLERANCE * asked
