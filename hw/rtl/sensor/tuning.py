"""Works out the next frame's state from what this one has shown: its noise, colours and scene."""

from collections.abc import Callable
from operator import gt, lt

from amaranth import Cat, Const, Mux, Signal, Value, signed

from unspeck.model.options import USUAL_BITS, signed_code
from unspeck.model.sensor import noise_curve as curve
from unspeck.model.sensor import tuning as model
from unspeck.model.sensor.surroundings import ONE_STEP, psf_of

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from ..logic import at_least, registered, truth_table
from ..operators.arithmetic import maximum, minimum
from ..operators.statistics import shared_logs
from .runs import Quantiles, each_part, quantiles, saturated
from .settings import Settings
from .surroundings import Peak, Surroundings

#: Cycles from a histogram or a sum until the state that follows from it.
TO_STATE = 18


def _darkest(frame: Frame, near: Surroundings) -> Value:
    m, bits = frame.m, frame.format.bits
    brightest = maximum(near.ring_high, near.own)
    # A blanked area counts as full scale.
    brightest = step(lambda v: v | (~v.any()).replicate(bits), brightest, name="brightest")
    beats = frame.watch([minimum(*each_part(brightest))], 2)
    darkest = Signal(bits, reset_less=True)
    with m.If(beats.is_beat & (beats.values[0] < darkest)):
        m.d.sync += darkest.eq(beats.values[0])
    with m.If(frame.started):
        m.d.sync += darkest.eq(-1)
    return darkest


def _black_and_floor(frame: Frame, to_zero: Value) -> tuple[Value, Value]:
    """From the state, as the model's `black_and_floor`. Five cycles."""
    m, bits, depth = frame.m, frame.format.bits, frame.state["depth"]
    shifted = registered(m, Cat(depth[:2], 1) << depth[2:], bits + 3)
    is_over = registered(m, at_least(depth[2:], bits + 1))
    is_zero, darkest = registered(m, depth == to_zero), frame.state["darkest"]
    below = registered(m, Mux(is_zero, darkest, shifted[3:] | is_over.replicate(bits)))
    floor = registered(m, below | below[-4:].any().replicate(bits - 4), bits - 4)
    excess = registered(m, below - floor, bits)
    black = registered(m, darkest - excess)
    return registered(m, Mux(black[-1], 0, black), bits), floor


def _depth(frame: Frame, settings: Settings, found: Quantiles, to_zero: Value) -> Value:
    m, bits = frame.m, frame.format.bits
    stated = settings.of_noise(lambda n: curve.given_gain(n, bits), signed(8 + (bits > USUAL_BITS)))
    gain = registered(m, Mux(settings.is_auto("noise"), found.gain.shift_left(2), stated))
    variance = settings.table(lambda n: 4 * n + curve.UNIT_GAIN - ONE_STEP, found.least, 8)
    ratio = registered(m, variance - gain)
    wide = settings.table(lambda n: 2 * n - curve.NARROW, found.span, signed(7))
    is_open = settings.is_auto("black") & settings.is_auto("noise")
    is_narrow = registered(m, is_open & (ratio >= wide))
    highest = settings.table(lambda n: 4 * n + curve.OVER_VARIANCE, found.least, 8)

    def extreme(is_before: Callable[[Value, Value], Value], a: Value, b: Value) -> Value:
        """Two cycles. The values hold still, so they need no delay beside the comparison."""
        return registered(m, Mux(registered(m, is_before(a, b)), a, b))

    raised = extreme(gt, highest, registered(m, ratio + curve.OVER_RATIO))
    raised = extreme(gt, ratio, extreme(lt, to_zero, raised))
    lowest = settings.table(lambda n: 2 * n + curve.OVER_SIGMA, found.least, 7)
    depth = extreme(gt, registered(m, Mux(is_narrow, raised, ratio)), lowest)
    return saturated(m, depth, (1 << curve.DEPTH_BITS) - 1)


def _noise(frame: Frame, settings: Settings, found: Quantiles) -> Value:
    is_crowded = settings.table(lambda n: n >= model.CROWDED, settings.eagerness, 1)
    lowered = registered(frame.m, found.noise - (is_crowded & found.noise.any()), 6)
    return settings.table(lambda n: signed_code(n + curve.MIN_NOISE, 6), lowered, 6)


def _keep_colours(frame: Frame, near: Surroundings) -> None:
    column, row = frame.position()
    votes = step(lambda v, x, y: Mux(x[0] ^ y[0], -v, v), near.unlike_green(), column, row)
    frame.keep("cfa", frame.sum(votes)[-1])


def _keep_scene(frame: Frame, settings: Settings, found: Quantiles, logs: list[Signal]) -> None:
    """`logs` are those of the counts of samples, details, defects and sources."""
    m, bayer, stages = frame.m, frame.format.bayer, frame.settings["stages"]
    samples, details, defects, sources = logs

    def from_share(function: Callable[[int], int], count: Value, bits: int) -> Value:
        share = registered(m, samples - count, 7)
        return settings.table(function, registered(m, share | (~count.any()).replicate(7)), bits)

    is_smooth: Value = Const(0)
    if found.busy is not None:
        both = registered(m, found.busy + found.noise)
        is_smooth = registered(m, found.has_runs & at_least(both, curve.NOISES - 1 - curve.SMOOTH))
    sharpness = Mux(is_smooth, 0, from_share(model.sharpness_for, details, 3))
    frequency = from_share(model.eagerness_for, defects, 4)
    raised = truth_table(lambda n: max(n, model.SMOOTH_EAGERNESS), frequency, 4)
    both = registered(m, Cat(Mux(is_smooth, raised, frequency), sharpness))
    eagerness = settings.table(lambda n: model.tempered(n % 16, n // 16, bayer, stages), both, 4)

    # The count is of the sources less one.
    allowed = registered(m, sources + model.SOURCE_SHARE)
    outliers = details, registered(m, defects - model.DEFECTS_A_DETAIL)
    are_enough = Cat(registered(m, allowed >= each) for each in outliers)
    has_sources = registered(m, sources.any() & are_enough.all())
    psf = settings.table(lambda n: psf_of(model.CURVATURES - 1 - n), found.curvature, 6)
    held = Mux(frame.state["has_sources"], frame.state["psf"], 0)
    frame.keep("eagerness", eagerness)
    frame.keep("sharpness", sharpness | has_sources & ~sharpness.any())
    frame.keep("psf", Mux(has_sources, psf, held))
    frame.keep("has_sources", has_sources)


def _counts(frame: Frame, is_defect: Timed, is_detail: Timed) -> list[Value]:
    """Of the samples, the details, and the defects less their false alarms, with a sign."""
    bits = model.false_alarm_bits(frame.format.bayer, frame.settings["stages"])

    def summed(function: Callable[[Value, Value], Value]) -> Value:
        return frame.sum(step(function, is_defect, is_detail, name="term"), then=TO_STATE)

    def less_false_alarms(defect: Value, detail: Value) -> Value:
        """No sample is both, so this is one of three numbers."""
        return Cat(detail.replicate(bits), defect | detail, detail).as_signed()

    samples, details = summed(lambda defect, _: defect | 1), summed(lambda _, detail: detail)
    return [samples, details, summed(less_false_alarms) >> bits]


def measure(
    frame: Frame,
    settings: Settings,
    near: Surroundings,
    peak: Peak,
    is_defect: Timed,
    is_detail: Timed,
) -> None:
    """Keep every state that the model's `Observer` measures, but for the learnt list."""
    m, to_zero = frame.m, Signal(curve.DEPTH_BITS)
    black, floor = _black_and_floor(frame, to_zero)
    origin = settings.given_or("black", black) - settings.given_or("noise_floor", floor)
    start = settings.given_or("black", frame.state["darkest"])
    found = quantiles(frame, near, peak, start, registered(m, origin), TO_STATE)

    samples, details, *signed_counts = *_counts(frame, is_defect, is_detail), found.sources_less_one
    counts = [samples, details, *(Mux(n[-1], 0, n[: len(samples)]) for n in signed_counts)]
    log_of_darkest, *logs = shared_logs(m, [frame.state["darkest"], *counts])
    m.d.comb += to_zero.eq(log_of_darkest)
    _keep_scene(frame, settings, found, logs)
    if frame.format.bayer and not near.tiling:
        _keep_colours(frame, near)
    noise_curve = {
        "darkest": _darkest(frame, near),
        "depth": _depth(frame, settings, found, to_zero),
        "black": black,
        "noise_floor": floor,
        "measured_noise": _noise(frame, settings, found),
    }
    has_runs = registered(m, found.has_runs)
    for name, value in noise_curve.items():
        frame.keep(name, Mux(has_runs, value, model.BLANK_CURVE[name]))
