"""Random-valued noise, hot pixels and detector hits: a rough estimate, then refining stages."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Signal, Value, signed

from unspeck.model.filters.impulse import KEPT, LIKENESS, ROUGH_WEIGHTS, STAGES, SURE, TAKEN
from unspeck.model.operators.interpolate import NEAR_KERNEL, Predictor
from unspeck.model.operators.tables import Tables, fitted, numbered

from ..datapath.frame import Frame
from ..datapath.rom import Rom
from ..datapath.values import Timed, align, step, wire
from ..datapath.window import column, inner, ring, row, window
from ..operators.arithmetic import (
    at_least,
    choose,
    distance,
    look_up,
    one_hot_mux,
    total,
    truth_table,
)
from ..operators.codes import (
    difference,
    limited,
    narrow,
    negated_if,
    sign_and_code,
    size_code,
    size_of,
)
from ..operators.interpolate import blur, predict, product, weighted_mean
from ..operators.statistics import shares_exceeded


class Belief(NamedTuple):
    """As the model's, but `residual` is a sign above a size."""

    estimate: Timed
    odds: Timed
    residual: Timed


def _likeness(apart: Timed, shift: int) -> Timed:
    def entry(d: Value) -> Value:
        eights = Cat(d[shift + 3 : shift + 5], d[shift + 5 :].any())
        return truth_table(lambda n: LIKENESS[min(n, 4)], eights, 2)

    return step(entry, apart, name="likeness")


def _weighed(weight: Value, sample: Value) -> Value:
    """A weight is a power of two, and so its own one-hot choice of a shift."""
    return one_hot_mux(weight, [sample.shift_left(n) for n in range(len(weight))])


def _first_belief(frame: Frame, taps: Sequence[Timed], trusts: Rom, strength: Value) -> Belief:
    centre, shift = taps[len(taps) // 2], frame.settings["used_bits"] - 8
    near, far = (
        total([_likeness(distance(tap, centre), shift) for tap in ring(taps, size)])
        for size in (3, 5)
    )
    trust = narrow(trusts.read(strength, limited(near, 4), limited(far, 4, shift=1)), 4)
    # The samples and their trust must be stored anyway, so they are weighed after line memory.
    values, trusted = (column(each, 2) for each in align(centre, trust))
    weights = [look_up(ROUGH_WEIGHTS.tolist(), each) for each in trusted]
    estimate, _ = weighted_mean(
        [step(_weighed, *pair) for pair in zip(weights, values)],
        weights,
        NEAR_KERNEL,
        heaviest=int(ROUGH_WEIGHTS[-1]),
        bits=len(centre),
    )
    odds = wire(lambda t: t.shift_left(2), trust)
    return Belief(estimate, odds, sign_and_code(difference(centre, estimate), shift))


def _cross_sums(values: Sequence[Timed]) -> tuple[Timed, Timed]:
    """The sums of the four edge neighbours and of the four corners, from a column of three."""
    above, centre, below = values
    west, _, east = row(centre, 1)
    left, vertical, right = row(total([above, below]), 1)
    return total([west, east, vertical]), total([left, right])


def _refined(
    frame: Frame, belief: Belief, predictor: Predictor, tables: Tables, number: int, strength: Value
) -> Belief:
    samples, shift, group = frame.samples, frame.settings["used_bits"] - 8, strength[1:]
    estimate, trust, residual = align(belief.estimate, narrow(belief.odds, 4, 2), belief.residual)
    residuals = column(residual, 2)
    weights = Rom(*numbered(tables, f"weights{number}"))
    guess = predict(estimate, predictor, weights, group, shift)
    error = difference(samples, guess.value)

    sizes = [narrow(each, 4) for each in residuals]
    activity = narrow(difference(blur(sizes, (1,) * 5, 15), sizes[2]), 9)
    signed_residuals = [
        step(lambda s: negated_if(Cat(s[:4], 0).as_signed(), s[4]), each, shape=signed(5))
        for each in residuals[1:4]
    ]
    beside, aslant = (
        limited(
            step(lambda s, e: negated_if(s, e[-1]), four, error, shape=signed(7)),
            4,
            shift=2,
            offset=8,
        )
        for four in _cross_sums(signed_residuals)
    )
    trusts = column(trust, 1)
    indices = (
        (strength, trusts[1], narrow(_cross_sums(trusts)[0], 4, shift=2)),
        (group, size_code(size_of(error), shift), limited(activity, 4, shift=4)),
        (group, size_code(distance(samples, guess.median), shift), beside),
        (group, guess.spread, aslant),
    )
    votes = zip(numbered(tables, f"votes{number}"), indices, strict=True)
    odds = limited(total([Rom(table).read(*index) for table, index in votes]), 6, offset=32)
    scaled = product(look_up(KEPT.tolist(), odds), error)
    kept = step(lambda s: (s[3:].as_signed() + 1) >> 1, scaled, shape=error.shape())
    estimate = narrow(total([guess.value, kept]), len(samples))
    return Belief(estimate, odds, sign_and_code(kept, shift))


def build(frame: Frame) -> Timed:
    frame.graph.tune(merge_steps=True, lut_ram_from=6, far_ram=frame.settings["compact"])
    tables, taps = fitted("impulse"), window(frame.samples, 5)
    shift = frame.settings["used_bits"] - 8
    estimated = shares_exceeded(frame, inner(taps, 3), tables["boundaries"].tolist(), shift)
    strength = frame.automatic("strength", estimated)[: len(estimated)]

    belief = _first_belief(frame, taps, Rom(tables["trust"]), strength)
    for number in TAKEN[frame.settings["compact"]]:
        # Handed from stage to stage, since no one register can reach every table in a cycle.
        handed_on = Signal(len(strength), reset_less=True, name=f"strength{number}")
        frame.m.d.sync += handed_on.eq(strength)
        strength = handed_on
        belief = _refined(frame, belief, STAGES[number], tables, number, strength)
    sure = step(lambda odds: at_least(odds, SURE), belief.odds)
    return choose(sure, frame.samples, belief.estimate)
