"""Differences and order statistics on the scale of the noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from amaranth import Cat, Mux, Value

from unspeck.model.sensor.arithmetic import SPREAD, kept_ranks

from ..datapath.values import Timed, step, wire
from ..datapath.window import column, row
from ..operators.arithmetic import exchange, maximum, minimum, total
from ..operators.marks import quarter_octaves
from ..operators.sorting import merge, select, sort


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


def bounds(three: Sequence[Timed], bayer: bool) -> list[Timed]:
    """The low and the high bound, from a column of three samples of one colour."""
    apart = 1 + bayer
    rows = [row(value, apart)[::apart] for value in sort(three)]
    return merge(list(zip(*rows)), kept_ranks(bayer))


def extremes(values: Sequence[Timed]) -> tuple[Timed, Timed]:
    """The least and the greatest of an even number of values."""
    lows, highs = zip(*map(exchange, values[::2], values[1::2]))
    return minimum(*lows), maximum(*highs)


def stand_in(across: Sequence[Timed], down: Sequence[Timed]) -> Timed:
    """From the two nearest samples of the colour each way: the mean of a good pair, or else 0."""
    sums = [shifted(total(pair), 1) for pair in (across, down)]
    spoilt = [step(lambda a, b: a.all() | b.all(), *pair) for pair in (across, down)]
    return step(lambda no, s: Mux(no[0], Mux(no[1], 0, s[1]), s[0]), spoilt, sums, name="stand_in")


class Medians(NamedTuple):
    down: Timed
    across: Timed
    both: Timed


def medians(codes: Timed) -> Medians:
    """Medians of five spread codes: down, across and both. They lag by four lines and pixels."""
    radius = SPREAD[-1]

    def median(taps: Sequence[Timed]) -> Timed:
        return select([taps[radius + away] for away in SPREAD], [len(SPREAD) // 2])[0]

    taps = column(codes, radius)
    down = median(taps)
    return Medians(down, median(row(taps[radius], radius)), median(row(down, radius)))
