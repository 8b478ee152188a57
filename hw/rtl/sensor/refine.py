"""The large datapath. Each stage adds two lines and about fifty cycles."""

from amaranth import Cat, Const, Mux, Value

from unspeck.model.sensor.datapath import SEED
from unspeck.model.sensor.refine import MAP_OFFSET, MIX_BITS, WEIGHT_BITS, layout
from unspeck.model.sensor.view import FLAG

from ..datapath.values import Timed, align, step, wire
from ..datapath.window import column, row, window
from ..operators.arithmetic import at_least, choose, clamp, exchange, maximum, minimum, total
from ..operators.codes import difference, limited, masked, narrow
from ..operators.sorting import select
from .arithmetic import (
    Medians,
    along,
    bounds,
    extremes,
    is_up,
    magnitude,
    medians,
    shifted,
    stand_in,
)
from .gate import Proposal, judge, with_forced
from .mosaic import Window
from .network import SensorPrediction, classify, predict, predict_tiled
from .surroundings import some
from .view import Scaled, View, is_known_bad

FeatureMaps = dict[str, Scaled]


def _first_estimate(view: View) -> tuple[Medians, Timed]:
    """The background, and the codes with the worst clipped off."""
    if tiling := view.tiling():
        at = tiling.window(view.codes)
        low, median, high = select([centre := at(0, 0), *tiling.ring(at)], (2, 4, 6))
        rough, cross = Medians(median, median, median), tiling.cross(at)
    else:
        rough, apart = medians(view.codes), 1 + view.bayer
        three = column(view.codes, apart)[::apart]
        left, centre, right = row(three[1], apart)[::apart]
        (low, high), cross = bounds(three, view.bayer), [left, right, *three[::2]]
    guess = choose(is_known_bad(centre), stand_in(cross[:2], cross[2:]), centre)
    return rough, minimum(maximum(guess, low), high)


def as_weight(score: Timed, bits: int, forced: Timed | None = None) -> Timed:
    """A score held to 0 .. 2**bits, and at the top of that where `forced`."""

    def held(v: Value, force: list[Value]) -> Value:
        whole = Cat(force).any() | ~v[-1] & at_least(v[:-1], 1 << bits)
        return Cat(Mux(whole | v[-1], 0, v[:bits])[:bits], whole)

    return step(held, score, [forced] if forced else [], name="share")


def blend(old: Timed, new: Timed, weight: Timed, bits: int) -> Timed:
    """By shifts and adds, which leaves the multipliers, and so the placer, some room."""

    def part(place: int) -> Timed:
        def shifted_or_not(d: Value, w: Value) -> Value:
            own = Mux(w[place], d, 0)
            # The whole weight has no other bit set, so it shares the highest part.
            return Mux(w[bits], d.shift_left(1), own) if place == bits - 1 else own

        return wire(lambda p: p.shift_left(place), step(shifted_or_not, move, weight, name="part"))

    move = difference(new, old)
    parts = [part(place) for place in range(bits)]
    rounded = wire(lambda o: Cat(Const(1 << bits - 1, bits), o), old)
    return narrow(total([*parts, rounded]), len(old), shift=bits)


def _ring(at: Window, green: Timed | None) -> list[Timed]:
    """The eight nearest samples of the centre's colour."""
    apart = 1 if green is None else 2
    corners = [at(apart * y, apart * x) for y in (-1, 1) for x in (-1, 1)]
    if green is not None:
        close = [at(y, x) for y in (-1, 1) for x in (-1, 1)]
        corners = [choose(green, a, b) for a, b in zip(close, corners)]
    return [*corners, at(0, -apart), at(0, apart), at(-apart, 0), at(apart, 0)]


def _square(value: Timed) -> Window:
    taps = window(value, 5)
    return lambda y, x: taps[12 + 5 * y + x]


def _box_sums(feature_map: Timed) -> tuple[Timed, Timed]:
    taps = column(feature_map, 2)
    three = narrow(total(taps[1:4]), 6)
    five = narrow(total([three, taps[0], taps[4]]), 7)
    return narrow(total(row(three, 1)), 6, shift=2), narrow(total(row(five, 2)), 6, shift=3)


def _log_distance(view: View, a: Timed, b: Timed) -> Timed:
    return limited(view.log(magnitude(difference(a, b))), 4, shift=1)


def _most_around(feature_map: Timed) -> Timed:
    above, middle, below = column(feature_map, 2)[1:4]
    ends = maximum(above, below)
    return maximum(ends, *row(maximum(ends, middle), 1)[::2])


def _feature_maps(
    view: View, codes: Timed, estimate: Timed, predicted: Timed, score: Timed
) -> tuple[Timed, FeatureMaps]:
    """What a stage tells the next, and its estimate in step with that, to share line memory."""
    maps = {
        "uncertainty": limited(score, 4, shift=2, offset=MAP_OFFSET >> 2),
        "misfit": _log_distance(view, estimate, predicted),
    }
    if not view.bayer:
        maps["removed"] = _log_distance(view, codes, estimate)
    estimate, *aligned = align(estimate, *maps.values())
    feature_maps: FeatureMaps = {}
    for name, feature_map in zip(maps, aligned):
        near, wide = _box_sums(feature_map)
        feature_maps |= {
            name: Scaled(feature_map, 2),
            f"{name}_3x3": Scaled(near),
            f"{name}_5x5": Scaled(wide),
        }
        if not view.bayer and name != "misfit":
            feature_maps[f"{name}_most"] = Scaled(_most_around(feature_map), 2)
    return estimate, feature_maps


def _features(
    view: View,
    codes: Timed,
    at: Window,
    ring: list[Timed],
    prediction: SensorPrediction,
    background: Timed,
) -> tuple[dict[str, Scaled], Timed]:
    residual = difference(codes, prediction.value)
    up, (low, high) = is_up(residual), extremes(ring)
    nearest, farthest = choose(up, high, low), choose(up, low, high)
    across, down, falling, rising = prediction.roughness
    smoothest, roughest = exchange(across, down)
    features = {
        "residual": view.log(magnitude(residual)),
        "level": view.log(prediction.value),
        "excess": view.log(along(difference(codes, nearest), up)),
        "span": view.log(along(difference(codes, farthest), up)),
        "smoothest": smoothest,
        "roughest": roughest,
        "slant": minimum(falling, rising),
        "boost": view.signed_log(difference(prediction.value, prediction.mean), up),
        "height": view.log(along(difference(codes, background), up)),
        "foot": view.signed_log(difference(farthest, background), up),
        "skirt": view.signed_log(difference(prediction.far_mean, background), up),
    }
    if view.bayer:
        features["curve"] = view.signed_log(prediction.curve, up)
    else:
        lows, highs = zip(exchange(at(0, -1), at(0, 1)), exchange(at(-1, 0), at(1, 0)))
        flank = choose(up, minimum(*highs), maximum(*lows))
        features["ridge"] = view.log(along(difference(codes, flank), up))
    return {name: Scaled(value) for name, value in features.items()} | {"up": Scaled(up, FLAG)}, up


def _beside_a_large_move(view: View, codes: Timed, estimate: Timed) -> Timed:
    """`estimate` is that of the stage before, which is two lines ahead of the last."""
    seeds = step(lambda v, code: at_least(v, SEED) & ~code.all(), view.move(codes, estimate), codes)
    return some(*row(some(*column(seeds, 1)), 1))


def build(view: View) -> Timed:
    frame, codes = view.frame, view.codes
    rough, estimate = _first_estimate(view)
    background, uncertainty, stages = rough.both, None, frame.settings["stages"] - 1
    feature_maps: FeatureMaps = {}
    for stage in range(stages):
        shape, tiling, last = layout(view.kind, stage), view.tiling(), stage == stages - 1
        at = tiling.window(estimate) if tiling else _square(estimate)
        green = view.green() if view.bayer else None
        if tiling:
            prediction = predict_tiled(view, tiling, at, ring := tiling.ring(at))
        else:
            prediction = predict(view, at, green, uncertainty, view.tables[f"{shape.name}.weights"])
            ring = _ring(at, green)
        saturated = step(lambda v: v.all(), frame.samples, name="saturated")
        features, up = _features(view, codes, at, ring, prediction, background)
        features |= view.features(green) | feature_maps | {"saturated": Scaled(saturated, FLAG)}
        lines = {"down": rough.down, "across": rough.across} if "down" in shape.scores else {}
        rises = {name: difference(line, background) for name, line in lines.items()}
        for name, line in lines.items():
            features[f"over_{name}"] = Scaled(view.log(along(difference(codes, line), up)))
            features[f"line_{name}"] = Scaled(view.signed_log(rises[name], up))
        deciding = "final" if last else "weight"
        scores = classify(view.tables, shape, features, [deciding, "mix", *lines])
        if lines:
            taken = [masked(rise, as_weight(scores[name], 0)) for name, rise in rises.items()]
            background = clamp(total([*taken, background]), len(codes))
        replacement = blend(
            prediction.value, background, as_weight(scores["mix"], MIX_BITS), MIX_BITS
        )
        known_bad = is_known_bad(codes)
        weight = as_weight(scores[deciding], WEIGHT_BITS, known_bad)
        before, estimate = estimate, blend(codes, replacement, weight, WEIGHT_BITS)
        if not last:
            estimate, feature_maps = _feature_maps(
                view, codes, estimate, prediction.value, scores["weight"]
            )
            uncertainty = limited(shifted(feature_maps["uncertainty_3x3"].value, 2), 2, offset=-3)

    helpless = step(lambda bad, code: bad & code.all(), known_bad, background)
    moves = step(lambda new, old, stays: (new != old) & ~stays, estimate, codes, helpless)
    is_rim = _beside_a_large_move(view, codes, before)
    verdict = judge(view, Proposal(codes, known_bad, moves, estimate, replacement, is_rim))
    if verdict.is_forced is not None:
        estimate = choose(verdict.is_forced, replacement, estimate)
    corrected = view.coder.samples(estimate, multiply=True)
    return with_forced(view, verdict, choose(verdict.stands, corrected, frame.samples), corrected)
