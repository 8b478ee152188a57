"""Amaranth expressions that need no carry chain."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from amaranth import Cat, Const, Shape, Value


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
