"""What an Amaranth expression can be, and which bits of its signals it reads."""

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
