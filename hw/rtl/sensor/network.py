"""The predictor's multipliers, and the classifier as trees of adders."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Shape, Value

from unspeck.model.operators.tables import Tables
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor.mosaic import WEIGHT_BITS, terms_of
from unspeck.model.sensor.network import (
    CLASSES,
    HIDDEN_BITS,
    HIDDEN_SHIFT,
    SCORE_SHIFT,
    Layout,
    rough_pairs,
)

from ..datapath.rom import Rom
from ..datapath.values import Timed, align, steady, step, wire
from ..operators.arithmetic import choose, clamp, maximum, total
from ..operators.codes import difference, limited
from ..operators.interpolate import product
from .arithmetic import magnitude, shifted
from .mosaic import Tiling, Window
from .view import Scaled, View, not_all_ones


class SensorPrediction(NamedTuple):
    value: Timed
    mean: Timed
    far_mean: Timed
    curve: Timed
    roughness: list[Timed]


def _terms(at: Window, green: Timed | None) -> tuple[Timed, Timed, list[Timed]]:
    def pair(y: int, x: int) -> Timed:
        return total([at(y, x), at(-y, -x)])

    def bend(near: Timed, *others: Timed) -> Timed:
        return difference(wire(lambda v: v.shift_left(1), near), total(others))

    across, down, far_across, far_down = pair(0, 1), pair(1, 0), pair(0, 2), pair(2, 0)
    falling, rising = pair(1, 1), pair(1, -1)
    far, corners = total([far_across, far_down]), total([falling, rising])
    shared = [
        bend(across, pair(2, 1), pair(2, -1)),
        bend(down, pair(1, 2), pair(1, -2)),
        difference(falling, rising),
        difference(far_across, far_down),
    ]
    outer = difference(total([pair(2, 2), pair(2, -2)]), far)
    if green is None:
        near = total([across, down])
        own = [difference(corners, near), difference(across, down), difference(far, near), outer]
        return near, far, shared + own
    nearest = choose(green, difference(corners, far), difference(across, down))
    return far, far, [*shared, nearest, outer]


def _weighted_mean(view: View, summed: Timed, products: list[Timed]) -> Timed:
    """A quarter of `summed`, plus the products of weights and terms, as a code."""
    rounded = wire(lambda s: s.shift_left(WEIGHT_BITS - 2), step(lambda s: s + 2, summed))
    exact = total([*products, rounded])
    return step(not_all_ones, limited(exact, len(view.codes), shift=WEIGHT_BITS))


def predict_tiled(view: View, tiling: Tiling, at: Window, ring: list[Timed]) -> SensorPrediction:
    """For any mosaic. The position picks each term's two taps, and its weight."""
    products = [
        product(tiling.each(weights), difference(tiling.pick(at, plus), tiling.pick(at, minus)))
        for plus, minus, weights in terms_of(tiling.mosaic)
    ]
    value = _weighted_mean(view, summed := total(ring[:4]), products)
    roughness = [view.move(*pair) for pair in zip(ring[::2], ring[1::2])]
    mean = wire(lambda v: v[2:], summed, shape=len(value), name="mean")
    return SensorPrediction(value, mean, mean, difference(value, mean), roughness)


def predict(
    view: View, at: Window, green: Timed | None, uncertainty: Timed | None, weights: Plane
) -> SensorPrediction:
    """Predict a code from its 24 neighbours, with weights in 64ths from a ROM of 512 words.

    Each term is a difference that is zero in any flat colour, so one table serves all the colours
    of a mosaic. Each takes one multiplier. It adds no lag in lines to that of the window `at`.
    """
    summed, far, terms = _terms(at, green)
    roughness = [
        view.log(shifted(total([magnitude(difference(at(*a), at(*b))) for a, b in pairs]), shift))
        for pairs, shift in zip(rough_pairs(view.bayer), (2, 2, 1, 1))
    ]
    across, down, falling, rising = roughness
    uncertainty = uncertainty or wire(lambda v: Const(0, 2), across)
    factors = Rom(*weights.reshape(-1, *CLASSES)).read_all(
        limited(difference(across, down), 3, shift=1, offset=4),
        limited(difference(falling, rising), 2, shift=2, offset=2),
        limited(maximum(across, down), 2, shift=2, offset=-1),
        uncertainty if green is None else wire(lambda d, g: Cat(d[1], g), uncertainty, green),
    )
    # One ROM serves multipliers that lie far apart, so its words get a second cycle to reach them.
    travel = int(not across.graph.tuning.merge_steps)
    products = [product(a.registered(travel), b) for a, b in zip(factors, terms, strict=True)]
    value = _weighted_mean(view, summed, products)
    curve = shifted(total(terms[:2]), 3)
    return SensorPrediction(value, shifted(summed, 2), shifted(far, 2), curve, roughness)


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
