"""The large datapath. Each stage adds two lines and about fifty cycles."""

from amaranth import Cat, Const, Mux, Value

from unspeck.model.sensor.network import FLAG
from unspeck.model.sensor.refine import MIX_BITS, NOTE_OFFSET, WEIGHT_BITS, layout

from ..datapath.pipeline import Lag, Timed, align, step, wire
from ..datapath.window import column, row, window
from ..operators.arithmetic import at_least, choose, clamp, exchange, maximum, minimum, total
from ..operators.codes import difference, limited, masked, narrow
from .arithmetic import along, is_up, shifted, size
from .codes import is_known_bad
from .network import Scaled, judge
from .predict import SensorPrediction, Window, predict
from .robust import bounds, medians, stand_in
from .view import View

Notes = dict[str, Scaled]


def _first_estimate(view: View) -> Timed:
    apart = 1 + view.bayer
    three = column(view.codes, apart)[::apart]
    left, centre, right = row(three[1], apart)[::apart]
    low, high = bounds(three, view.bayer)
    guess = choose(is_known_bad(centre), stand_in((left, right), three[::2]), centre)
    estimate = minimum(maximum(guess, low), high)
    # A grey one is ready sooner, and waits so that the first stage is in step with the medians.
    return estimate if view.bayer else estimate.at(Lag(2, 2, estimate.arrival(2)))


def _original(view: View, lag: Lag) -> tuple[Timed, Timed]:
    """The codes and whether they are saturated, from the first line memories, at a stage's lag."""
    samples = view.frame.samples.lines_ago(lag.lines)
    saturated = step(lambda v: v.all(), samples, name="saturated")
    both = wire(Cat, view.codes.lines_ago(lag.lines), saturated, name="original").at(lag)
    return narrow(both, len(view.codes)), narrow(both, 1, shift=len(view.codes))


def share(verdict: Timed, bits: int, forced: Timed | None = None) -> Timed:
    """A verdict held to 0 .. 2**bits, and at the top of that where `forced`."""

    def held(v: Value, force: list[Value]) -> Value:
        whole = Cat(force).any() | ~v[-1] & at_least(v[:-1], 1 << bits)
        return Cat(Mux(whole | v[-1], 0, v[:bits])[:bits], whole)

    return step(held, verdict, [forced] if forced else [], name="share")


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


def _ring(at: Window, green: Timed | None) -> tuple[Timed, Timed]:
    """The least and the greatest of the eight nearest samples of the centre's colour."""
    apart = 1 if green is None else 2
    corners = [at(apart * y, apart * x) for y in (-1, 1) for x in (-1, 1)]
    if green is not None:
        close = [at(y, x) for y in (-1, 1) for x in (-1, 1)]
        corners = [choose(green, a, b) for a, b in zip(close, corners)]
    ring = [*corners, at(0, -apart), at(0, apart), at(-apart, 0), at(apart, 0)]
    lows, highs = zip(*map(exchange, ring[::2], ring[1::2]))
    return minimum(*lows), maximum(*highs)


def _box_sums(note: Timed) -> tuple[Timed, Timed]:
    taps = column(note, 2)
    three = narrow(total(taps[1:4]), 6)
    five = narrow(total([three, taps[0], taps[4]]), 7)
    return narrow(total(row(three, 1)), 6, shift=2), narrow(total(row(five, 2)), 6, shift=3)


def _note(view: View, a: Timed, b: Timed) -> Timed:
    return limited(view.log(size(difference(a, b))), 4, shift=1)


def _most_around(note: Timed) -> Timed:
    above, middle, below = column(note, 2)[1:4]
    ends = maximum(above, below)
    return maximum(ends, *row(maximum(ends, middle), 1)[::2])


def _notes(
    view: View, codes: Timed, estimate: Timed, predicted: Timed, verdict: Timed
) -> tuple[Timed, Notes]:
    """What a stage tells the next, and its estimate in step with that, to share line memory."""
    maps = {
        "doubt": limited(verdict, 4, shift=2, offset=NOTE_OFFSET >> 2),
        "misfit": _note(view, estimate, predicted),
    }
    if not view.bayer:
        maps["removed"] = _note(view, codes, estimate)
    estimate, *aligned = align(estimate, *maps.values())
    notes: Notes = {}
    for name, note in zip(maps, aligned):
        near, wide = _box_sums(note)
        notes |= {name: Scaled(note, 2), f"{name}_3x3": Scaled(near), f"{name}_5x5": Scaled(wide)}
        if not view.bayer and name != "misfit":
            notes[f"{name}_most"] = Scaled(_most_around(note), 2)
    return estimate, notes


def _features(
    view: View,
    codes: Timed,
    at: Window,
    green: Timed | None,
    prediction: SensorPrediction,
    background: Timed,
) -> tuple[dict[str, Scaled], Timed]:
    residual = difference(codes, prediction.value)
    up, (low, high) = is_up(residual), _ring(at, green)
    nearest, farthest = choose(up, high, low), choose(up, low, high)
    across, down, falling, rising = prediction.roughness
    smoothest, roughest = exchange(across, down)
    background = background.at(prediction.value.lag)
    features = {
        "residual": view.log(size(residual)),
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


def build(view: View) -> Timed:
    frame = view.frame
    rough, estimate = medians(view.codes), _first_estimate(view)
    background, doubt, stages = rough.both, None, frame.settings["stages"] - 1
    notes: Notes = {}
    for stage in range(stages):
        shape, taps, last = layout(view.kind, stage), window(estimate, 5), stage == stages - 1

        def at(y: int, x: int, taps: list[Timed] = taps) -> Timed:
            return taps[12 + 5 * y + x]

        green = view.green(at(0, 0)) if view.bayer else None
        prediction = predict(view, at, green, doubt, view.tables[f"{shape.name}.weights"])
        codes, saturated = _original(view, prediction.value.lag)
        features, up = _features(view, codes, at, green, prediction, background)
        features |= view.features(green) | notes | {"saturated": Scaled(saturated, FLAG)}
        lines = {"down": rough.down, "across": rough.across} if "down" in shape.verdicts else {}
        rises = {name: difference(line, background) for name, line in lines.items()}
        for name, line in lines.items():
            features[f"over_{name}"] = Scaled(
                view.log(along(difference(codes, line.at(up.lag)), up))
            )
            features[f"line_{name}"] = Scaled(view.signed_log(rises[name], up))
        deciding = "final" if last else "weight"
        verdicts = judge(view.tables, shape, features, [deciding, "mix", *lines])
        if lines:
            taken = [masked(rise, share(verdicts[name], 0)) for name, rise in rises.items()]
            background = clamp(total([*taken, background]), len(codes))
        replacement = blend(
            prediction.value, background, share(verdicts["mix"], MIX_BITS), MIX_BITS
        )
        known_bad = is_known_bad(codes.at(up.lag))
        weight = share(verdicts[deciding], WEIGHT_BITS, known_bad)
        estimate = blend(codes, replacement, weight, WEIGHT_BITS)
        if not last:
            estimate, notes = _notes(view, codes, estimate, prediction.value, verdicts["weight"])
            doubt = limited(shifted(notes["doubt_3x3"].value, 2), 2, offset=-3)

    helpless = step(lambda bad, code: bad & code.all(), known_bad, background.at(replacement.lag))
    changed = step(lambda new, old, stays: (new != old) & ~stays, estimate, codes, helpless)
    return choose(changed, view.coder.samples(estimate, multiply=True), frame.samples)
