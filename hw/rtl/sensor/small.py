"""The small datapath: four lines of codes, two of samples, and no multiplier."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Mux, Value

from unspeck.model.sensor.arithmetic import kept_ranks
from unspeck.model.sensor.datapath import looks_around
from unspeck.model.sensor.small import HALF, WHOLE, layout
from unspeck.model.sensor.view import FLAG

from ..datapath.values import Timed, step, wire
from ..datapath.window import column, row
from ..operators.arithmetic import at_least, choose, maximum, minimum, total
from ..operators.codes import difference
from ..operators.sorting import select
from .arithmetic import along, bounds, is_up, magnitude, shifted, signed_log, stand_in
from .gate import Proposal, judge, with_forced
from .network import classify, predict_tiled
from .surroundings import log_of
from .view import Scaled, View, is_known_bad


class _Prediction(NamedTuple):
    value: Timed
    curve: Timed
    green: Timed | None


def _doubled(value: Timed) -> Timed:
    return wire(lambda v: v.shift_left(1), value)


def _predict(view: View, taps: Sequence[Timed], middle: Sequence[Timed]) -> _Prediction:
    """Samples above and below are added first, so only their sums need a row of registers."""
    close = row(total([taps[1], taps[3]]), 1 + view.bayer)
    if not view.bayer:
        near = total([middle[0], middle[2], close[1]])
        curve = shifted(difference(near, total(close[::2])), 1)
        return _Prediction(shifted(total([near, curve]), 2), curve, None)
    distant = total([taps[0], taps[4]])
    left, _, right = row(difference(_doubled(taps[2]), distant), 1)
    curve = difference(total([left, right, _doubled(close[2])]), total(close[::4]))
    far, corners = total([middle[0], middle[4], distant]), total(close[1::2])
    green = view.green()
    boost = choose(green, shifted(curve, 2), shifted(curve, 1))
    value = shifted(total([choose(green, corners, far), boost]), 2)
    return _Prediction(value, shifted(curve, 3), green)


def build(view: View) -> Timed:
    if tiling := view.tiling():
        at = tiling.window(view.codes)
        codes, ring, cross = at(0, 0), tiling.ring(at), tiling.cross(at)
        low, high = select([codes, *ring], kept_ranks(True))
        green: Timed | None = view.green()
        found = predict_tiled(view, tiling, at, ring)
        exact, curve = wire(lambda v: Cat(v, 0).as_signed(), found.value), found.curve
    else:
        apart, taps = 1 + view.bayer, column(view.codes, 2)
        middle = row(taps[2], apart)
        codes, three = middle[apart], taps[2 - apart : 3 + apart : apart]
        (low, high), cross = bounds(three, view.bayer), [*middle[:: 2 * apart], *three[::2]]
        exact, curve, green = _predict(view, taps, middle)
    known_bad, guess = is_known_bad(codes), stand_in(cross[:2], cross[2:])

    def held(value: Value, bad: Value, instead: Value) -> Value:
        over = value[len(instead) : -1].any().replicate(len(instead))
        return Mux(bad, instead, Mux(value[-1], 0, value[: len(instead)] | over))

    predicted = step(held, exact, known_bad, guess, name="predicted")

    residual = difference(codes, predicted)
    up = is_up(residual)
    features = view.features(green) | {
        "noise": Scaled(view.settings.noise),
        "residual": Scaled(log_of(magnitude(residual))),
        "up": Scaled(up, FLAG),
        "excess": Scaled(log_of(along(difference(codes, choose(up, high, low)), up))),
        "spread": Scaled(log_of(step(lambda a, b: a - b, high, low, shape=len(high)))),
        "curve": Scaled(signed_log(curve, up, log_of)),
        "level": Scaled(log_of(high)),
    }
    score = classify(view.tables, layout(view.kind), features, ["final"])["final"]
    if view.bayer:
        no_guess = step(lambda bad, p: bad & ~p.any(), known_bad, predicted)
        return _apply(view, choose(no_guess, low, predicted), score, known_bad, codes)
    return _apply(view, minimum(maximum(predicted, low), high), score, known_bad, codes)


def _apply(view: View, replacement: Timed, score: Timed, known_bad: Timed, codes: Timed) -> Timed:
    samples, given = view.frame.samples, None
    if not looks_around(view.frame.settings):
        # One word waits for both its readers, which would otherwise each get line memory.
        word = step(lambda v, bad: Cat(v, bad), samples, known_bad, name="marked")
        samples = wire(lambda v: v[:-1], word, name="sample")
        given = samples, wire(lambda v: v[-1], word, name="known_bad")
    # Deep inside a mask there is nothing good to go by, and the sample stays.
    helpless = step(lambda bad, code: bad & code.all(), known_bad, replacement)

    def reached(v: Value, bad: Value, least: int) -> Value:
        return bad | ~v[-1] & at_least(v[:-1], least)

    moves = step(lambda v, bad, no: reached(v, bad, HALF) & ~no, score, known_bad, helpless)
    verdict = judge(view, Proposal(codes, known_bad, moves, replacement, replacement))
    is_whole = step(
        lambda v, bad, on: reached(v, bad, WHOLE) & on, score, known_bad, verdict.stands
    )
    replaced = view.coder.samples(replacement, multiply=False)
    first, second = (choose(each, replaced, samples) for each in (verdict.stands, is_whole))
    result = step(lambda a, b: (a + b)[1:], first, second, name="result")
    return with_forced(view, verdict, result, replaced, given)
