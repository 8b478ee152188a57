"""DVI output: the timing of 640x480 video at 60 frames a second, and the TMDS line code."""

from typing import NamedTuple

from amaranth import Array, Cat, Const, Module, Mux, ResetSignal, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.cdc import ResetSynchronizer
from amaranth.lib.wiring import In, Out

#: The standard asks for 25.175 MHz. This gives 59.5 frames a second.
PIXEL_HERTZ = 25_000_000


class Axis(NamedTuple):
    """The parts of a line in pixels, or of a frame in lines."""

    active: int
    front_porch: int
    sync: int
    back_porch: int

    @property
    def total(self) -> int:
        return sum(self)


ACROSS, DOWN = Axis(640, 16, 96, 48), Axis(480, 10, 2, 33)


def within(position: Value, start: int, length: int) -> Value:
    return (position >= start) & (position < start + length)


class Raster(wiring.Component):
    """Where the beam is. Both syncs are active low, and change together.

    Members
    -------
    blanking
        A pulse after each frame's last line. It is also the first thing after a reset.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "x": Out(range(ACROSS.total)),
                "y": Out(range(DOWN.total), init=DOWN.active),
                "active": Out(1),
                "hsync": Out(1),
                "vsync": Out(1, init=1),
                "blanking": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        hsync_start = ACROSS.active + ACROSS.front_porch
        m.d.sync += self.x.eq(self.x + 1)
        with m.If(self.x == ACROSS.total - 1):
            m.d.sync += [self.x.eq(0), self.y.eq(self.y + 1)]
            with m.If(self.y == DOWN.total - 1):
                m.d.sync += self.y.eq(0)
        # A line is counted from the leading edge of its hsync, which comes in the row before.
        with m.If(self.x == hsync_start - 1):
            m.d.sync += self.vsync.eq(
                ~within(self.y, DOWN.active + DOWN.front_porch - 1, DOWN.sync)
            )
        m.d.comb += [
            self.active.eq((self.x < ACROSS.active) & (self.y < DOWN.active)),
            self.hsync.eq(~within(self.x, hsync_start, ACROSS.sync)),
            self.blanking.eq((self.x == 0) & (self.y == DOWN.active)),
        ]
        return m


WORD_BITS = 10
#: The word for each value of the two control bits.
CONTROL_WORDS = (0b1101010100, 0b0010101011, 0b0101010100, 0b1010101011)
CLOCK_WORD = 0b0000011111


class Encoder(wiring.Component):
    """One lane: `data` while `active`, and otherwise `control`. The latency is two cycles."""

    def __init__(self) -> None:
        super().__init__({"active": In(1), "data": In(8), "control": In(2), "word": Out(WORD_BITS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # First the fewest transitions: a running XOR, or XNOR if there are many ones.
        use_xnor = sum(self.data[1:]) >= 4
        chain = Cat(self.data[: bit + 1].xor() ^ (use_xnor & bit % 2) for bit in range(8))
        bits, used_xor, active, control = Signal(8), Signal(), Signal(), Signal(2)
        m.d.sync += [
            bits.eq(chain),
            used_xor.eq(~use_xnor),
            active.eq(self.active),
            control.eq(self.control),
        ]

        # Then the balance. Both numbers are half of the ones less the zeros.
        excess, balance, invert = Signal(signed(4)), Signal(signed(4)), Signal()
        m.d.comb += [
            excess.eq(sum(bits) - 4),
            invert.eq(Mux((balance == 0) | (excess == 0), ~used_xor, balance[-1] == excess[-1])),
        ]
        with m.If(active):
            m.d.sync += self.word.eq(Cat(Mux(invert, ~bits, bits), used_xor, invert))
            m.d.sync += balance.eq(balance + Mux(invert, -excess, excess) + used_xor + invert - 1)
        with m.Else():
            words = Array(Const(word, WORD_BITS) for word in CONTROL_WORDS)
            m.d.sync += [self.word.eq(words[control]), balance.eq(0)]
        return m


class Serialiser(wiring.Component):
    """Gives words from `sync` two bits at a time, lowest first, in the domain `fast`.

    `fast` must run at five times the rate of `sync`, from the same PLL, and gets its reset here.
    Leaving reset together sets their phase once, so that words are always taken well away from
    the moment at which they change.
    """

    def __init__(self, lanes: int) -> None:
        super().__init__(
            {
                "words": In(data.ArrayLayout(WORD_BITS, lanes)),
                "pairs": Out(data.ArrayLayout(2, lanes)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.reset = ResetSynchronizer(ResetSignal(), domain="fast")
        turn = Signal(WORD_BITS // 2, init=1)
        m.d.fast += turn.eq(turn.rotate_left(1))
        for word, pair in zip(self.words, self.pairs):
            held, unsent = Signal(WORD_BITS), Signal(WORD_BITS, reset_less=True)
            m.d.sync += held.eq(word)
            m.d.fast += unsent.eq(Mux(turn[0], held, unsent[2:]))
            m.d.comb += pair.eq(unsent)
        return m
