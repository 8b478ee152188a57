"""Small pieces of Amaranth: plain registers, and expressions that need no carry chain."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


def plain(shape: Any = 1) -> Signal:
    """A register that needs no reset, named after the variable that takes it."""
    return Signal(shape, reset_less=True, src_loc_at=1)


def registered(m: Module, value: Any, shape: Any = None) -> Signal:
    """`value` a cycle later, in a register that is named after the variable that takes it."""
    register = Signal(shape or Value.cast(value).shape(), reset_less=True, src_loc_at=1)
    m.d.sync += register.eq(value)
    return register


def delayed(m: Module, value: Value, cycles: int, *, reset: bool = False) -> Value:
    """`value` after a chain of `cycles` registers."""
    for _ in range(cycles):
        later = Signal(len(value), reset_less=not reset, name="delayed")
        m.d.sync += later.eq(value)
        value = later
    return value


def registered_max(m: Module, a: Value, b: Value) -> Signal:
    return registered(m, Mux(a > b, a, b))


def one_hot_mux(selects: Sequence[Value], sources: Sequence[Value]) -> Value:
    """The source whose select is high, or zero. An X on another source does not come through."""
    terms = (s.as_unsigned() & on.replicate(len(s)) for on, s in zip(selects, sources))
    return reduce(operator.or_, terms)


def truth_table(function: Callable[[int], int], bits: Value, shape: Any) -> Value:
    """`function` of a few bits as plain logic, which is quicker than a carry chain."""
    shape = Shape.cast(shape)
    entries = [int(function(index)) for index in range(1 << len(bits))]

    def output(bit: int) -> Value:
        column = sum((entry >> bit & 1) << index for index, entry in enumerate(entries))
        return Const(column, len(entries)).bit_select(bits, 1)

    result = Cat(output(bit) for bit in range(shape.width))
    return result.as_signed() if shape.signed else result


def at_least(value: Value, bound: int) -> Value:
    """`value >= bound` for an unsigned value, as plain logic with no carry chain."""
    if not 0 < bound < 1 << len(value):
        return Const(bound <= 0, 1)
    result: Value = Const(1, 1)
    for place, bit in enumerate(value):
        result = bit & result if bound >> place & 1 else bit | result
    return result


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
