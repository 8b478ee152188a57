"""A wide sum at a narrow adder's clock rate."""

from amaranth import Cat, Module, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Accumulator(wiring.Component):
    """Adds `term` to `total` each cycle, in short pieces with a register on each carry.

    `total` is right `latency` cycles after the last term that was not zero. It has no reset but
    `clear`.
    """

    PIECE_BITS = 16

    def __init__(self, term: Shape, total: Shape) -> None:
        self.latency = -(-total.width // self.PIECE_BITS)
        super().__init__({"clear": In(1), "term": In(term), "total": Out(total)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        width = len(self.total)
        term = Signal(width)
        m.d.comb += term.eq(self.term)
        bits = -(-width // self.latency)
        carry = None
        for low in range(0, width, bits):
            addend = term[low : low + bits]
            piece = Signal(len(addend) + 1, reset_less=True, name=f"piece{low}")
            if carry is None:
                m.d.sync += piece.eq(piece[:-1] + addend)
            elif len(self.term) <= low and not self.term.shape().signed:
                m.d.sync += piece.eq(piece[:-1] + carry)
            else:
                m.d.sync += piece.eq((Cat(1, piece[:-1]) + Cat(carry, addend))[1:])
            with m.If(self.clear):
                m.d.sync += piece.eq(0)
            m.d.comb += self.total[low : low + bits].eq(piece[:-1])
            carry = piece[-1]
        return m
