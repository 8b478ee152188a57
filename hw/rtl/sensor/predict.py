"""Prediction from a 5x5 window: one table of weights, and a multiplier for each term."""

from collections.abc import Callable
from typing import NamedTuple

from amaranth import Cat, Const

from unspeck.model.operators.windows import Plane
from unspeck.model.sensor.predict import CLASSES, WEIGHT_BITS, rough_pairs

from ..datapath.rom import Rom
from ..datapath.values import Timed, step, wire
from ..operators.arithmetic import choose, maximum, total
from ..operators.codes import difference, limited
from ..operators.interpolate import product
from .arithmetic import magnitude, shifted
from .codes import not_all_ones
from .view import View

Window = Callable[[int, int], Timed]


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
    rounded = step(lambda s: s + 2, summed)
    products.append(wire(lambda s: s.shift_left(WEIGHT_BITS - 2), rounded))
    value = step(not_all_ones, limited(total(products), len(view.codes), shift=WEIGHT_BITS))
    curve = shifted(total(terms[:2]), 3)
    return SensorPrediction(value, shifted(summed, 2), shifted(far, 2), curve, roughness)
