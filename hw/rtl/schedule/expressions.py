"""Analysis of Amaranth expressions: their ranges, the bits they read, and their delay."""

import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from amaranth import Const, Shape, Signal, Value
from amaranth.hdl._ast import Concat, Operator, Part, Slice, SwitchValue
from amaranth.utils import bits_for


class Interval(NamedTuple):
    least: int
    most: int

    @classmethod
    def of(cls, shape: Shape) -> "Interval":
        least = -(1 << shape.width - 1) if shape.signed else 0
        return cls(least, least + (1 << shape.width) - 1)

    @classmethod
    def around(cls, intervals: Iterable[Iterable[int]]) -> "Interval":
        ends = [end for interval in intervals for end in interval]
        return cls(min(ends), max(ends))

    @property
    def shape(self) -> Shape:
        is_signed, ends = self.least < 0, (min(self.least, 0), max(self.most, 1))
        return Shape(max(bits_for(end, is_signed) for end in ends), is_signed)

    def within(self, shape: Shape) -> "Interval":
        """What is left after an assignment to `shape`, which may wrap."""
        whole = Interval.of(shape)
        return self if whole.least <= self.least and self.most <= whole.most else whole


_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, ">>": operator.rshift}


def children(value: Value) -> list[Value]:
    if isinstance(value, Operator):
        return list(value.operands)
    if isinstance(value, Concat):
        return list(value.parts)
    if isinstance(value, SwitchValue):
        return [value.test, *(case for _, case in value.cases)]
    if isinstance(value, Part):
        return [value.value, value.offset]
    return [value.value] if isinstance(value, Slice) else []


def _of_operator(name: str, operands: list[Interval], shape: Shape) -> Interval:
    if name in ("u", "s"):
        return operands[0]
    if name in _ARITHMETIC and len(operands) == 2:
        return Interval.around([_ARITHMETIC[name](a, b) for a in operands[0]] for b in operands[1])
    return Interval.of(shape)


def interval_of(expression: Value, known: Mapping[int, Interval]) -> Interval:
    """Bounds on an expression, given those of some signals by their `id`."""
    found = dict(known)

    def bounds(value: Value) -> Interval:
        if id(value) not in found:
            inner, shape = [bounds(child) for child in children(value)], value.shape()
            result = Interval.of(shape)
            if isinstance(value, Const):
                result = Interval(value.value, value.value)
            elif isinstance(value, Operator):
                result = _of_operator(value.operator, inner, shape)
            elif isinstance(value, SwitchValue):
                result = Interval.around([*inner[1:], [0]])
            elif isinstance(value, Slice):
                result = Interval(*(end >> value.start for end in inner[0]))
            elif isinstance(value, Concat):
                least = most = 0
                for part, interval in zip(reversed(value.parts), reversed(inner)):
                    low, high = interval.within(Shape(len(part)))
                    least, most = (least << len(part)) + low, (most << len(part)) + high
                result = Interval(least, most)
            found[id(value)] = result.within(shape)
        return found[id(value)]

    return bounds(expression)


def bits_read(expressions: Iterable[Value]) -> Iterator[tuple[Signal, range]]:
    """Each place where a signal is read, and which of its bits."""
    waiting, seen = list(expressions), set()
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, Signal):
            yield value, range(len(value))
        elif isinstance(value, Slice) and isinstance(value.value, Signal):
            if len(value):
                yield value.value, range(value.start, value.stop)
        else:
            waiting += children(value)


#: A LUT, or the way into and out of a carry chain, with the usual wire before it.
LUT, CARRY_CHAIN = 12, 16
#: What fits between two registers at 165 MHz, with room for wires that come out long.
CYCLE = 39


class _Bit(NamedTuple):
    """Plain logic of some `inputs`, the last of which settles at `ready`."""

    inputs: frozenset[tuple[int, int]] = frozenset()
    ready: int = 0

    @property
    def settled(self) -> int:
        return self.ready + LUT * sum(len(self.inputs) > most for most in (1, 4, 12, 36))


def _logic(bits: Iterable[_Bit]) -> _Bit:
    inputs, ready = zip(_Bit(), *bits)
    return _Bit(frozenset().union(*inputs), max(ready))


def depth_of(expression: Value) -> int:
    found: dict[int, list[_Bit]] = {}

    def extended(value: Value, width: int) -> list[_Bit]:
        own = bits(value)
        return own + (own[-1:] if value.shape().signed else [_Bit()]) * (width - len(own))

    def sources(value: Value, ready: int) -> list[_Bit]:
        return [_Bit(frozenset({(id(value), n)}), ready) for n in range(len(value))]

    def of(value: Value) -> list[_Bit]:
        width, inner = len(value), children(value)
        name = value.operator if isinstance(value, Operator) else ""
        if isinstance(value, Const):
            return [_Bit()] * width
        if isinstance(value, Signal):
            return sources(value, 0)
        if isinstance(value, Slice):
            return bits(value.value)[value.start : value.stop]
        if isinstance(value, Concat):
            return [bit for part in inner for bit in bits(part)]
        if isinstance(value, SwitchValue):
            cases = [extended(case, width) for case in inner[1:]]
            return [_logic([*bits(value.test), *each]) for each in zip(*cases)]
        if name in ("u", "s", "~", "&", "|", "^"):
            return [_logic(each) for each in zip(*(extended(v, width) for v in inner))]
        if name == ">>" and isinstance(inner[1], Const):
            return extended(inner[0], width + inner[1].value)[inner[1].value :]
        everything = [bit for operand in inner for bit in bits(operand)]
        if isinstance(value, Part) or name in ("b", "r|", "r&", "r^", "==", "!="):
            return [_logic(everything)] * width
        own = CYCLE if name == "*" else CARRY_CHAIN + max(map(len, inner)) // 2
        return sources(value, max(bit.settled for bit in everything) + own)

    def bits(value: Value) -> list[_Bit]:
        if id(value) not in found:
            found[id(value)] = of(value)
        return found[id(value)]

    return min(max(bit.settled for bit in bits(expression)), CYCLE)
