"""Pipelined arithmetic, each stage short enough for one carry chain or a few LUTs."""

from collections.abc import Callable, Sequence

from amaranth import Cat, Const, Mux, Shape, Value, signed

from ..datapath.values import Timed, add_opposed, align, step, wire
from ..logic import at_least as at_least
from ..logic import one_hot_mux as one_hot_mux
from ..logic import truth_table as truth_table


def choose(condition: Timed, if_true: Timed, if_false: Timed) -> Timed:
    """A multiplexer, in one cycle."""
    return step(lambda c, a, b: Mux(c, a, b), condition, if_true, if_false)


def tree(combine: Callable[[Sequence[Timed]], Timed], values: Sequence[Timed], fan: int) -> Timed:
    """Combine values `fan` at a time, earliest first, until one is left."""
    waiting = list(values)
    while len(waiting) > 1:
        waiting.sort(key=lambda value: (value.lag, len(value)))
        waiting = [*waiting[fan:], combine(waiting[:fan])]
    return waiting[0]


def total(values: Sequence[Timed]) -> Timed:
    """The sum, one adder a stage."""
    return tree(lambda pair: step(lambda a, b: a + b, *pair), values, 2)


def look_up(table: Sequence[int], index: Timed) -> Timed:
    """`table[index]`, in LUTs. An index past the end gives the last entry."""
    shape = Shape.cast(range(min(0, *table), max(1, *table) + 1))
    last = len(table) - 1
    if len(index) <= 6:
        return step(lambda i: truth_table(lambda n: table[min(n, last)], i, shape), index)
    pages = [table[min(n, last) : n + 64] for n in range(0, 1 << len(index), 64)]
    low = wire(lambda i: i[:6], index)
    found = [look_up(page, low) for page in pages]
    for bit in range(6, len(index), 2):
        found = [
            step(lambda i, v: _pick(i[bit : bit + 2], v), index, found[n : n + 4], shape=shape)  # noqa: B023
            for n in range(0, len(found), 4)
        ]
    return found[0]


def _pick(index: Value, values: Sequence[Value]) -> Value:
    if len(values) == 1:
        return values[0]
    half = len(values) // 2
    return Mux(index[-1], _pick(index[:-1], values[half:]), _pick(index[:-1], values[:half]))


def count(flags: Sequence[Timed]) -> Timed:
    """How many of some one-bit values are high."""

    def few(group: Sequence[Timed]) -> Timed:
        shape = range(len(group) + 1)
        return step(lambda bits: truth_table(int.bit_count, Cat(bits), shape), group, name="count")

    counted = total([few(flags[n : n + 4]) for n in range(0, len(flags), 4)])
    return wire(lambda n: n, counted, shape=range(len(flags) + 1))


def is_extreme(value: Timed, low: int, high: int) -> Timed:
    """High at or past either limit. One cycle, with no carry chain."""
    return step(lambda v: ~at_least(v, low + 1) | at_least(v, high), value)


def reaches(value: Timed, threshold: Value) -> Timed:
    """The threshold comparator: `value >= threshold`, which holds still during a frame."""
    return step(lambda v: v >= threshold, value)


def _in_step(a: Timed, b: Timed) -> list[Timed]:
    if a.shape() != b.shape() or a.shape().signed or a.parts != b.parts:
        raise ValueError(f"both values must be unsigned and alike, not {a.shape()} and {b.shape()}")
    return align(a, b)


def exchange(a: Timed, b: Timed) -> tuple[Timed, Timed]:
    """The smaller and the larger of two unsigned values. One cycle; an unused half is free."""
    a, b = _in_step(a, b)
    greater = add_opposed(a, b, ordered=True)
    return (
        step(lambda swap, x, y: Mux(swap, y, x), greater, a, b, name="smaller"),
        step(lambda swap, x, y: Mux(swap, x, y), greater, a, b, name="larger"),
    )


def minimum(*values: Timed) -> Timed:
    """A tree of exchanges, whose unused halves synthesis drops."""
    return tree(lambda pair: exchange(*pair)[0], values, 2)


def maximum(*values: Timed) -> Timed:
    return tree(lambda pair: exchange(*pair)[1], values, 2)


def _either_way(a: Value, b: Value) -> Value:
    gap = a - b
    return Mux(gap[-1], (b - a)[:-1], gap[:-1])


def distance(a: Timed, b: Timed) -> Timed:
    """|a - b| of two unsigned values. Two cycles, which suits an iCE40; one if steps are merged."""
    a, b = _in_step(a, b)
    if a.graph.tuning.merge_steps:
        return step(_either_way, a, b, shape=len(a), name="distance")
    # With a carry this is the distance less one; without, the distance inverted.
    gap = step(lambda d: d, add_opposed(a, b, ordered=False))
    return step(lambda d: (d[:-1] + d[-1]) ^ (~d[-1]).replicate(len(a)), gap, shape=len(a))


def midpoint(a: Timed, b: Timed) -> Timed:
    """(a + b + 1) >> 1 of two unsigned values."""
    return step(lambda x, y: (Cat(1, x) + Cat(1, y))[2:], a, b)


def divide(dividend: Timed, divisor: Timed | int, bits: int) -> Timed:
    """The quotient, rounded down, which must fit `bits`. Long division, a cycle for each bit."""
    width = divisor.bit_length() if isinstance(divisor, int) else len(divisor)
    divisors = [] if isinstance(divisor, int) else [divisor]

    # The remainder sits above a register that trades dividend bits for quotient bits.
    def next_bit(state: Value, variable: list[Value]) -> Value:
        partial = state[bits - 1 :]
        if isinstance(divisor, int):
            table = truth_table(lambda n: n % divisor << 1 | (n >= divisor), partial, width + 1)
            if len(partial) <= 5:
                return Cat(table[0], state[: bits - 1], table[1:])
        less = (partial - (variable[0] if variable else divisor))[: width + 2]
        fits = ~less[-1]
        return Cat(fits, state[: bits - 1], Mux(fits, less[:width], partial[:width]))

    state = wire(lambda d: d, dividend, shape=bits + width)
    for _ in range(bits):
        state = step(next_bit, state, divisors)
    return wire(lambda s: s[:bits], state)


def clamp(value: Timed, bits: int) -> Timed:
    """A signed or wider value, limited to 0 .. 2**bits - 1."""

    def limited(v: Value) -> Value:
        wide = (v + Const(0, signed(bits + 1))) if len(v) <= bits else v
        negative = wide[-1] if wide.shape().signed else Const(0)
        return Mux(negative, 0, wide[:bits] | wide[bits:].any().replicate(bits))

    return step(limited, value, shape=bits)
