"""Differences, and the few-bit codes of them that index tables."""

from amaranth import Cat, Mux, Value

from unspeck.model.operators.tables import SIZE_CODES

from ..datapath.values import Timed, step, wire
from .arithmetic import clamp, look_up


def narrow(value: Timed, bits: int, shift: int = 0) -> Timed:
    """`value >> shift`, which is known to be unsigned and to fit `bits`. No cycles."""
    return wire(lambda v: v[shift:], value, shape=bits, name=value.name)


def difference(a: Timed, b: Timed) -> Timed:
    """`a - b`, signed and a bit wider, in one cycle."""
    return step(lambda x, y: x - y, a, b)


def negated_if(value: Value, negate: Value) -> Value:
    """One carry chain, where a multiplexer would come after one. The caller picks the width."""
    return (value ^ negate.replicate(len(value)).as_signed()) + negate


def size_of(value: Timed) -> Timed:
    """The absolute value of a signed one that is never the least that its width holds."""
    return step(lambda v: negated_if(v, v[-1]), value, shape=len(value) - 1)


def limited(value: Timed, bits: int, *, shift: int = 0, offset: int = 0) -> Timed:
    """`(value >> shift) + offset`, held to 0 .. 2**bits - 1."""
    signed = value.shape().signed
    moved = wire(lambda v: v[shift:].as_signed() if signed else v[shift:], value)
    if offset:
        return clamp(step(lambda v: v + offset, moved), bits)
    return clamp(moved, bits) if signed or len(moved) > bits else narrow(moved, bits)


def size_code(size: Timed, shift: int) -> Timed:
    """A size as a 4-bit code that is near its logarithm, so that tables of it stay small."""
    return look_up(SIZE_CODES.tolist(), limited(size, 8, shift=shift))


def sign_and_code(value: Timed, shift: int) -> Timed:
    """The model's `signed_code`, as a sign bit above the code of the size."""
    return wire(lambda code, v: Cat(code, v[-1]), size_code(size_of(value), shift), value)


def masked(value: Timed, keep: Timed) -> Timed:
    """`value` where `keep` is high, and zero elsewhere."""
    return step(lambda v, on: Mux(on, v, 0), value, keep, shape=value.shape())
