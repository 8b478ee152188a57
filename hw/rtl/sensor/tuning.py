"""Measures a frame for the next one: its noise curve, its colours and its scene."""

from collections.abc import Callable, Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed

from unspeck.model.options import signed_code
from unspeck.model.sensor import noise_curve as curve
from unspeck.model.sensor import tuning as model
from unspeck.model.sensor.surroundings import ONE_STEP, psf_of

from ..datapath.frame import Beats, Frame
from ..datapath.position import line_number
from ..datapath.values import Timed, parts_of, regroup, step
from ..logic import truth_table
from ..operators.arithmetic import maximum, minimum, total
from ..operators.codes import masked
from ..operators.marks import quarter_octaves
from ..operators.quantile import LowQuantile
from .settings import Settings, registered
from .surroundings import Peak, Surroundings, opposite

#: Cycles from a frame's last beat until its last run is in a histogram, and from a histogram or a
#: sum until the state that follows from it.
TO_HISTOGRAM, TO_STATE = 10, 8


def _each_part(value: Timed, step_by: int = 1) -> list[Timed]:
    """The parts of a beat. Green comes first in a pixel, so a step of 3 gives only green."""
    return [parts_of(value, slice(n, n + 1)) for n in range(0, value.parts, step_by)]


def _limited(m: Module, value: Value, most: int) -> Signal:
    """A signed value held to 0 .. `most`. One cycle."""
    return registered(m, Mux(value[-1], 0, Mux(value > most, most, value)), range(most + 1))


def _log(m: Module, count: Value) -> Signal:
    """`quarter_octaves` of a wide count, by halves that overlap. Two cycles."""
    cut = max(len(count) - 2, 0) // 2
    is_high = registered(m, count[cut + 2 :].any())
    low = registered(m, quarter_octaves(count[: cut + 2]))
    high = registered(m, quarter_octaves(count[cut:]))
    return registered(m, Mux(is_high, high + 4 * cut, low), range(4 * len(count) + 4))


class _Runs:
    """Folds values over each run of beats. A result is right only in the cycle of `done`."""

    def __init__(self, frame: Frame, values: Sequence[Timed], bins: int) -> None:
        self._frame, m = frame, frame.m
        self._beats: Beats = frame.watch(values, TO_HISTOGRAM + bins + 8 + TO_STATE)
        self.is_beat, self.values = self._beats.is_beat, self._beats.values
        place = Signal(range(curve.RUN // frame.format.pixels_per_clock), name="place_in_run")
        self._is_first, self.done = Signal(init=1, name="starts_run"), Signal(name="run_done")
        m.d.sync += self.done.eq(self.is_beat & place.all())
        with m.If(self.is_beat):
            m.d.sync += [place.eq(place + 1), self._is_first.eq(place.all())]
        with m.If(self._beats.ended):
            m.d.sync += [place.eq(0), self._is_first.eq(1)]

    def folded(self, value: Value, bits: int, fold: Callable[[Value, Value], Any]) -> Signal:
        result = Signal(bits, reset_less=True, src_loc_at=1)
        with self._frame.m.If(self.is_beat):
            self._frame.m.d.sync += result.eq(Mux(self._is_first, value, fold(result, value)))
        return result

    def later(self, flag: Value, cycles: int) -> Value:
        history = Signal(cycles, name="run_delay")
        self._frame.m.d.sync += history.eq(Cat(flag, history))
        return history[-1]

    def quantile(self, value: Value, valid: Value, bins: int, share_bits: int) -> LowQuantile:
        frame = self._frame
        most = frame.format.most_samples // frame.format.channels // curve.RUN
        found = LowQuantile(bins, share_bits, most)
        frame.m.submodules += found
        frame.m.d.comb += [
            found.value.eq(value),
            found.valid.eq(valid),
            found.started.eq(frame.started),
            found.ended.eq(self.later(self._beats.ended, TO_HISTOGRAM)),
        ]
        return found


def _darkest(frame: Frame, near: Surroundings) -> Value:
    m, bits = frame.m, frame.format.bits
    brightest = maximum(near.ring_high, near.own)
    # A blanked area counts as full scale.
    brightest = step(lambda v: v | (~v.any()).replicate(bits), brightest, name="brightest")
    beats = frame.watch([minimum(*_each_part(brightest))], 2)
    darkest = Signal(bits, reset_less=True)
    with m.If(beats.is_beat & (beats.values[0] < darkest)):
        m.d.sync += darkest.eq(beats.values[0])
    with m.If(frame.started):
        m.d.sync += darkest.eq(-1)
    return darkest


def _black_and_floor(frame: Frame) -> tuple[Value, Value]:
    """From the state, as the model's `black_and_floor`. Five cycles."""
    m, bits, depth = frame.m, frame.format.bits, frame.state["depth"]
    shifted = registered(m, Cat(depth[:2], 1) << depth[2:], bits + 3)
    is_over = registered(m, depth[2:] > bits)
    below = registered(m, shifted[3:] | is_over.replicate(bits))
    floor = registered(m, below | below[-4:].any().replicate(bits - 4), bits - 4)
    excess = registered(m, below - floor, bits)
    black = registered(m, frame.state["darkest"] - excess)
    return registered(m, Mux(black[-1], 0, black), bits), floor


def _measure_curve(frame: Frame, settings: Settings, near: Surroundings) -> None:
    m, bits, channels = frame.m, frame.format.bits, frame.format.channels
    is_flat = step(lambda low, high: low == high, near.ring_low, near.ring_high, name="is_flat")
    is_flat = regroup(lambda each: [Cat(each[::channels]).any()], is_flat)
    is_flat = step(lambda flat, n: flat | ~n[1:].any(), is_flat, line_number(frame.graph))
    levels = _each_part(near.background, channels)
    each = [total(_each_part(near.detail(), channels)), total(levels), minimum(*levels), is_flat]
    runs = _Runs(frame, each, curve.NOISES)
    details, sums = (
        runs.folded(v, bits + curve.RUN_BITS, lambda a, b: a + b) for v in runs.values[:2]
    )
    lowest = runs.folded(runs.values[2], bits, lambda a, b: Mux(b < a, b, a))
    is_unfair = runs.folded(runs.values[3], 1, lambda a, b: a | b)

    # Both are held for a run's length, so what follows them needs no delays to match.
    held, level = Signal.like(details, name="run_detail"), Signal(bits, reset_less=True)
    with m.If(runs.done):
        m.d.sync += [held.eq(details), level.eq((sums[curve.RUN_BITS :] + lowest) >> 1)]
    is_fair = runs.later(runs.done & ~is_unfair, 7) & registered(
        m, ~level[-curve.WHITE_BITS :].all()
    )
    detail = _log(m, held)

    def binned(origin: Value, offset: int, shift: int, bins: int) -> Value:
        signal = _limited(m, registered(m, level - origin), (1 << bits) - 1)
        twice = registered(m, detail.shift_left(1) - registered(m, quarter_octaves(signal)))
        return _limited(m, registered(m, twice + offset) >> shift, bins - 1)

    def given_or(name: str, measured: Value) -> Value:
        return registered(m, Mux(is_auto[name], measured, settings.given[name]), len(measured))

    is_auto = {n: registered(m, settings.given[n].all()) for n in ("black", "noise_floor", "noise")}
    black, floor = _black_and_floor(frame)
    origin = registered(m, given_or("black", black) - given_or("noise_floor", floor))
    sigmas = _limited(
        m, registered(m, detail - (curve.QUIET_SUM - ONE_STEP)) >> 1, curve.LEVELS - 1
    )
    gains = binned(given_or("black", frame.state["darkest"]), curve.GAIN_OFFSET, 2, curve.LEVELS)
    noises = binned(origin, curve.noise_offset(bits), 1, curve.NOISES)
    least = runs.quantile(sigmas, is_fair, curve.LEVELS, curve.QUIETEST).quantile
    gain = runs.quantile(gains, is_fair, curve.LEVELS, curve.QUIET).quantile
    noise = runs.quantile(noises, is_fair, curve.NOISES, curve.QUIET)

    stated = settings.of_noise(lambda n: curve.given_gain(n, bits), signed(8))
    used = registered(m, Mux(is_auto["noise"], gain.shift_left(2) - curve.OVER_RATIO, stated))
    ratio = registered(m, registered(m, least.shift_left(2) + (curve.UNIT_GAIN - ONE_STEP)) - used)
    lowest_depth = registered(m, least.shift_left(1) + curve.OVER_SIGMA)
    highest = registered(m, least.shift_left(2) + curve.OVER_VARIANCE)
    to_zero = registered(
        m, Mux(is_auto["black"] & is_auto["noise"], _log(m, frame.state["darkest"]), 0)
    )
    likely = registered(m, Mux(to_zero < highest, to_zero, highest))
    depth = registered(m, Mux(ratio > lowest_depth, ratio, lowest_depth))
    depth = registered(m, Mux(depth > likely, depth, likely))

    def noise_code(bin: int) -> int:
        return signed_code(bin + curve.LEAST_NOISE, 6)

    found = {
        "darkest": _darkest(frame, near),
        "depth": _limited(m, depth, (1 << curve.DEPTH_BITS) - 1),
        "black": black,
        "noise_floor": floor,
        "measured_noise": settings.table(noise_code, noise.quantile, 6),
    }
    has_runs = registered(m, ~noise.count_less_one[-1])
    for name, value in found.items():
        frame.keep(name, Mux(has_runs, value, model.FIRST_CURVE[name]))


def _measure_colours(frame: Frame, near: Surroundings) -> None:
    column, row = frame.position()
    votes = step(lambda v, x, y: Mux(x[0] ^ y[0], -v, v), near.unlike_green(), column, row)
    frame.keep("cfa", frame.sum(votes)[-1])


def measure_frame(frame: Frame, settings: Settings, near: Surroundings) -> None:
    """What the samples show by themselves."""
    _measure_curve(frame, settings, near)
    if frame.format.bayer:
        _measure_colours(frame, near)


def measure_scene(
    frame: Frame, near: Surroundings, peak: Peak, is_defect: Timed, is_detail: Timed
) -> None:
    """What the filtered samples show."""
    m, bayer, stages = frame.m, frame.format.bayer, frame.settings["stages"]

    def log_of_sum(function: Callable[[Value, Value], Value], shift: int = 0) -> Value:
        """0 if the sum, shifted right, is not above 0."""
        summed = frame.sum(step(function, is_defect, is_detail, name="term"), then=TO_STATE)
        if not summed.shape().signed:
            return _log(m, summed[shift:])
        return registered(m, Mux(summed[-1], 0, _log(m, summed[shift:-1])))

    def from_share(function: Callable[[int], int], count: Value, bits: int) -> Value:
        share = registered(m, samples - count, 8)
        share = registered(m, Mux(count.any() & ~share[-1], share[:7], 127))
        return registered(m, truth_table(function, share, bits))

    # No sample is both a defect and a detail, so each of these terms is one of three numbers.
    def less_false_alarms(defect: Value, detail: Value) -> Value:
        return Cat(detail.replicate(model.FALSE_ALARMS), defect | detail, detail).as_signed()

    samples = log_of_sum(lambda defect, _: defect | 1)
    sharpness = from_share(model.sharpness_for, log_of_sum(lambda _, detail: detail), 3)
    defects = log_of_sum(less_false_alarms, model.FALSE_ALARMS)
    caution = truth_table(lambda n: model.caution_for(n, bayer, stages), sharpness, 5)
    eagerness = registered(m, from_share(model.eagerness_for, defects, 4) - caution)
    frame.keep("sharpness", sharpness)
    frame.keep("eagerness", Mux(eagerness[-1], 0, eagerness))

    sources = masked(peak.source_curvature(), opposite(near.known_bad))
    runs = _Runs(frame, [maximum(*_each_part(sources, frame.format.channels))], model.CURVATURES)
    sharpest = runs.folded(runs.values[0], 5, lambda a, b: Mux(b > a, b, a))
    valid = runs.later(runs.done & sharpest.any(), 1)
    found = runs.quantile(registered(m, ~sharpest), valid, model.CURVATURES, curve.QUIET)
    less_one = found.count_less_one
    count = registered(
        m, _log(m, registered(m, less_one + 1, len(less_one) - 1)) + model.SOURCE_SHARE
    )
    outliers = log_of_sum(lambda defect, detail: Cat(defect, 0, detail), 2)
    has_sources = registered(m, (count >= outliers) & registered(m, less_one > 0))
    psf = registered(m, truth_table(lambda n: psf_of(model.CURVATURES - 1 - n), found.quantile, 6))
    doubt = registered(m, Mux(frame.state["psf"] > model.IN_DOUBT, model.IN_DOUBT, 0))
    frame.keep("psf", Mux(has_sources, psf, doubt))
