"""What each run of samples shows of the noise and the point sources, and the quantiles of that."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value

from unspeck.model.sensor import noise_curve as curve
from unspeck.model.sensor.surroundings import ONE_STEP
from unspeck.model.sensor.tuning import CURVATURES

from ..datapath.frame import Frame
from ..datapath.storage import line_number
from ..datapath.values import Timed, parts_of, regroup, step
from ..logic import at_least, delayed, registered
from ..operators.arithmetic import maximum, total
from ..operators.codes import masked
from ..operators.marks import quarter_octaves
from ..operators.statistics import Histogram, LowQuantiles, wide_log
from .surroundings import Peak, Surroundings, opposite

#: Cycles from a run's end until its bins are known.
TO_BINS = 8


class Quantiles(NamedTuple):
    """Each is a bin of the model's histogram. Only a mosaic has `busy`."""

    least: Value
    gain: Value
    span: Value
    noise: Value
    curvature: Value
    busy: Value | None
    has_runs: Value
    sources_less_one: Value


def each_part(value: Timed, step_by: int = 1) -> list[Timed]:
    """The parts of a beat. Green comes first in a pixel, so a step of 3 gives only green."""
    return [parts_of(value, slice(n, n + 1)) for n in range(0, value.parts, step_by)]


def saturated(m: Module, value: Value, most: int) -> Signal:
    """A signed value held to 0 .. `most`. One cycle."""
    held = Mux(at_least(value[:-1], most + 1), most, value[:-1])
    return registered(m, Mux(value[-1], 0, held), range(most + 1))


class _Runs:
    """Folds values over each run of beats."""

    def __init__(self, frame: Frame, values: Sequence[Timed], cycles: int) -> None:
        self._m = m = frame.m
        self._is_beat, self.ended, self.values = frame.watch(values, cycles)
        place = Signal(range(curve.RUN // frame.format.pixels_per_clock), name="place_in_run")
        self._is_first, self.done = Signal(init=1, name="starts_run"), Signal(name="run_done")
        m.d.sync += self.done.eq(self._is_beat & place.all())
        with m.If(self._is_beat):
            m.d.sync += [place.eq(place + 1), self._is_first.eq(place.all())]
        with m.If(self.ended):
            m.d.sync += [place.eq(0), self._is_first.eq(1)]

    def folded(self, value: Value, bits: int, fold: Callable[[Value, Value], Any]) -> Signal:
        """From a cycle after `done`, it holds still until the next run is done."""
        so_far = Signal(bits, reset_less=True)
        of_run = Signal(bits, reset_less=True)
        with self._m.If(self._is_beat):
            self._m.d.sync += so_far.eq(Mux(self._is_first, value, fold(so_far, value)))
        with self._m.If(self.done):
            self._m.d.sync += of_run.eq(so_far)
        return of_run


def _each_beat(frame: Frame, near: Surroundings, peak: Peak) -> list[Timed]:
    channels = frame.format.channels
    is_flat = step(lambda low, high: low == high, near.ring_low, near.ring_high, name="is_flat")
    is_flat = regroup(lambda each: [Cat(each[::channels]).any()], is_flat)
    sources = masked(peak.source_curvature(), opposite(near.known_bad))
    return [
        total(each_part(near.detail(), channels)),
        total(each_part(near.ring_low, channels)),
        step(lambda flat, n: flat | ~n[1:].any(), is_flat, line_number(frame.graph)),
        maximum(*each_part(sources, channels)),
    ]


def _is_past_clearing(frame: Frame, done: Value) -> Value:
    """After reset, the first runs would come while the histograms are still being cleared."""
    m, runs = frame.m, Signal(range(curve.CLEARING + 2), name="first_runs")
    is_past = registered(m, at_least(runs, curve.CLEARING + 1))
    with m.If(frame.started):
        m.d.sync += runs.eq(0)
    with m.Elif(done & ~is_past):
        m.d.sync += runs.eq(runs + 1)
    return registered(m, is_past | frame.state["darkest"].any())


def _held(m: Module, value: Value, enable: Value) -> Signal:
    held = Signal(value.shape(), reset_less=True)
    with m.If(enable):
        m.d.sync += held.eq(value)
    return held


def quantiles(
    frame: Frame, near: Surroundings, peak: Peak, black: Value, origin: Value, then: int
) -> Quantiles:
    """The gain and the span are over `black`, and the noise is over `origin`.

    They are right at least `then` cycles before the next frame starts.
    """
    m, bits, bayer = frame.m, frame.format.bits, frame.format.bayer
    sizes = [curve.LEVELS] * 3 + [curve.NOISES, CURVATURES] + [curve.NOISES] * bayer
    runs = _Runs(frame, _each_beat(frame, near, peak), TO_BINS + LowQuantiles.cycles(sizes) + then)
    details, levels, flats, sources = runs.values
    detail = wide_log(m, runs.folded(details, bits + curve.RUN_BITS, lambda a, b: a + b))
    level = runs.folded(levels, bits + curve.RUN_BITS, lambda a, b: a + b)[curve.RUN_BITS :]
    is_flat = runs.folded(flats, 1, lambda a, b: a | b)
    sharpest = runs.folded(sources, 5, lambda a, b: Mux(b > a, b, a))

    def signal_over(start: Value) -> Value:
        signal = saturated(m, registered(m, level - start), (1 << bits) - 1)
        return registered(m, quarter_octaves(signal))

    def binned(signal: Value, offset: int, shift: int, bins: int) -> Value:
        twice = registered(m, detail.shift_left(1) - signal)
        return saturated(m, registered(m, twice + offset) >> shift, bins - 1)

    signal, most = signal_over(black), curve.LEVELS - 1
    sigmas = saturated(m, registered(m, detail - (curve.QUIET_SUM - ONE_STEP)) >> 1, most)
    noises = binned(signal_over(origin), curve.noise_offset(bits), 1, curve.NOISES)
    counts = _is_past_clearing(frame, runs.done)
    is_fair = registered(m, counts & ~is_flat & ~level[-curve.WHITE_BITS :].all())
    each = [
        (sigmas, is_fair, curve.QUIETEST),
        (binned(signal, curve.GAIN_OFFSET, 2, curve.LEVELS), is_fair, curve.QUIET),
        (saturated(m, Cat(signal[1:], 0), most), is_fair, 1),
        (noises, is_fair, curve.QUIET),
        (~sharpest, registered(m, counts & sharpest.any()), curve.QUIET),
        (registered(m, curve.NOISES - 1 - noises, len(noises)), is_fair, curve.BUSY),
    ]
    offered, ended = (delayed(m, n, TO_BINS - 1, reset=True) for n in (runs.done, runs.ended))
    groups = [range(len(sizes))]
    if frame.format.pixels_per_clock > 4:
        # A run is then too short for the bins to hold still, and for one RAM to be cleared in time.
        offered, ended = (delayed(m, pulse, 1, reset=True) for pulse in (offered, ended))
        held = {id(v): _held(m, v, offered) for value, valid, _ in each for v in (value, valid)}
        each = [(held[id(value)], held[id(valid)], share) for value, valid, share in each]
        groups = [range(3), range(3, len(sizes))]
    histograms = [Histogram(v, valid, bins, share) for (v, valid, share), bins in zip(each, sizes)]
    most_runs = frame.format.most_samples // frame.format.channels // curve.RUN
    found, counts_less_one = [], []
    for number, group in enumerate(groups):
        ram = m.submodules[f"quantiles{number or ''}"] = LowQuantiles(
            [histograms[n] for n in group], most_runs
        )
        m.d.comb += [ram.offered.eq(offered), ram.ended.eq(ended), ram.started.eq(frame.started)]
        found += ram.quantiles
        counts_less_one += ram.counts_less_one
    least, gain, span, noise, curvature, *busy = found
    has_runs, sources_less_one = ~counts_less_one[0][-1], counts_less_one[4]
    return Quantiles(
        least, gain, span, noise, curvature, busy[0] if bayer else None, has_runs, sources_less_one
    )
