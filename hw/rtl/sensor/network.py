"""The classifier, as trees of adders: one adder for each weight that is not zero."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Shape, Value

from unspeck.model.operators.tables import Tables
from unspeck.model.sensor.network import HIDDEN_BITS, HIDDEN_SHIFT, SCORE_SHIFT, Layout

from ..datapath.values import Timed, align, steady, step, wire
from ..operators.arithmetic import clamp
from .arithmetic import shifted


class Scaled(NamedTuple):
    """A feature times a power of two. A plain value must hold still during a frame."""

    value: Timed | Value
    factor: int = 1


class _Term(NamedTuple):
    """`value << shift`, where `value` is from `least` to `most`."""

    value: Timed
    shift: int
    least: int
    most: int

    @classmethod
    def of(cls, value: Timed, factor: int) -> "_Term":
        assert factor.bit_count() == 1, f"a weight of {factor} would need a multiplier"
        half = value.shape().signed << len(value) - 1
        return cls(value, factor.bit_length() - 1, -half, (1 << len(value)) - 1 - half)

    @property
    def span(self) -> int:
        return self.most - self.least << self.shift


def _combined(a: _Term, b: _Term, sign: int = 1) -> _Term:
    shift = min(a.shift, b.shift)
    up_a, up_b = a.shift - shift, b.shift - shift
    ends = [(x << up_a) + sign * (y << up_b) for x in a[2:] for y in b[2:]]

    def combine(x: Value, y: Value) -> Value:
        # The low bits that only one side has pass the adder by.
        if up_b:
            high = x.shift_right(up_b)
            total = high + y if sign > 0 else high - y
            low = (
                (x + Const(0, Shape(up_b, x.shape().signed)))[:up_b] if len(x) < up_b else x[:up_b]
            )
            return Cat(low, total).as_signed() if total.shape().signed else Cat(low, total)
        return x.shift_left(up_a) + y if sign > 0 else x.shift_left(up_a) - y

    shape = range(min(ends), max(ends) + 1)
    return _Term(
        step(combine, a.value, b.value, shape=shape, name="sum"), shift, min(ends), max(ends)
    )


def _sum(terms: list[_Term]) -> _Term:
    """Earliest first, and among those the smallest, which keeps the adders narrow."""
    while len(terms) > 1:
        a, b, *terms = sorted(terms, key=lambda term: (term.value.lag, term.span))
        terms.append(_combined(a, b) if a.shift <= b.shift else _combined(b, a))
    return terms[0]


def _weighted(row: Sequence[int], inputs: Sequence[tuple[Timed, int]]) -> Timed:
    """The inputs, each with its factor, weighted by `row`, whose last is a bias."""
    *weights, bias = row
    sides: dict[bool, list[_Term]] = {True: [], False: []}
    for weight, (value, factor) in zip(weights, inputs, strict=True):
        if weight:
            sides[weight > 0].append(_Term.of(value, abs(weight) * factor))
    first = min((value for value, _ in inputs), key=lambda value: value.lag)

    def constant(number: int) -> _Term:
        return _Term(align(steady(first.graph, Const(number)), first)[0], 0, number, number)

    # One subtraction for the whole unit: on an iCE40 each needs a row of inverters.
    adds = len(sides[True]) <= len(sides[False])
    sides[adds].append(constant(bias if adds else -bias))
    total = _sum(sides[True])
    if sides[False]:
        total = _combined(total, _sum(sides[False]), -1)
    return wire(lambda v: v.shift_left(total.shift), total.value, name="unit")


def classify(
    tables: Tables, layout: Layout, features: Mapping[str, Scaled], wanted: Sequence[str]
) -> dict[str, Timed]:
    """The scores that are `wanted`, as signed values. About ten cycles."""
    first, second = (layer.tolist() for layer in layout.weights(tables))
    given = [features[name] for name in layout.features]
    graph = next(value.graph for value, _ in given if isinstance(value, Timed))
    # Aligned, the features are added by size and not by arrival, which keeps the adders narrow.
    values = align(*(v if isinstance(v, Timed) else steady(graph, v) for v, _ in given))
    inputs = [(value, factor) for value, (_, factor) in zip(values, given)]
    sums = [shifted(_signed(_weighted(row, inputs)), HIDDEN_SHIFT) for row in first]
    hidden = [(clamp(each, HIDDEN_BITS), 1) for each in sums]
    rows = dict(zip(layout.scores, second, strict=True))
    return {name: shifted(_signed(_weighted(rows[name], hidden)), SCORE_SHIFT) for name in wanted}


def _signed(value: Timed) -> Timed:
    return wire(lambda v: v, value, shape=Shape(len(value) + 1, True), name=value.name)
