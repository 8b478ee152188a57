"""Differences on the scale of the noise."""

from collections.abc import Callable

from amaranth import Cat, Mux, Value

from ..datapath.values import Timed, step, wire
from ..operators.marks import quarter_octaves


def shifted(value: Timed, bits: int) -> Timed:
    """`value >> bits`, with its sign. No cycles."""
    return wire(lambda v: v.shift_right(bits), value, name=value.name)


def is_up(difference: Timed) -> Timed:
    return wire(lambda v: ~v[-1], difference, name="up")


def magnitude(value: Timed) -> Timed:
    """A signed value, or its ones' complement if it is negative. One cycle."""
    return step(lambda v: v[:-1] ^ v[-1].replicate(len(v) - 1), value, name="size")


def along(value: Timed, up: Timed) -> Timed:
    """The size of a value whose sign agrees with `up`, and 0 for any other. One cycle."""

    def agreeing(v: Value, rising: Value) -> Value:
        return Mux(v[-1] ^ rising, v[:-1] ^ v[-1].replicate(len(v) - 1), 0)

    return step(agreeing, value, up, name="along")


def log(value: Timed, less_noise: Value) -> Timed:
    """Quarter octaves above the noise of an unsigned value, in six bits. Two cycles."""

    def above(code: Value) -> Value:
        rest = (code + less_noise)[:7]
        return Mux(rest[6], 0, rest[:6])

    return step(above, step(quarter_octaves, value, name="log"), name="log")


def signed_log(value: Timed, up: Timed, log: Callable[[Timed], Timed]) -> Timed:
    """The `log` of the size, complemented where the sign and `up` disagree."""

    def with_sign(code: Value, negative: Value, rising: Value) -> Value:
        against = negative == rising
        return Cat(code ^ against.replicate(len(code)), against).as_signed()

    negative = wire(lambda v: v[-1], value, name="negative")
    return step(with_sign, log(magnitude(value)), negative, up, name="signed_log")
