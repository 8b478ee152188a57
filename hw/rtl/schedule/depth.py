"""Estimates how long an expression takes to settle, in tenths of a nanosecond on an ECP5."""

from collections.abc import Iterable
from typing import NamedTuple

from amaranth import Const, Signal, Value
from amaranth.hdl._ast import Concat, Operator, Part, Slice, SwitchValue

from .ranges import children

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
