"""What each sample shows to the list of learnt defects, and that list's place in the stream."""

from amaranth import Cat, Mux, Value
from amaranth.lib import wiring

from unspeck.model.sensor import learning as model
from unspeck.model.sensor.surroundings import SOFT

from ..datapath.frame import Frame
from ..datapath.values import Timed, record, step
from ..datapath.window import row
from ..operators.arithmetic import clamp
from ..operators.codes import difference
from ..operators.sorting import merge, sort
from ..schedule.counters import beat_counter, row_counter
from ..schedule.depth import CYCLE
from ..schedule.pipeline import Lag, Placed
from ..schedule.ranges import Interval
from .arithmetic import magnitude, shifted
from .learnt_list import LearntList
from .settings import Settings
from .surroundings import Peak, Surroundings, every, is_at_least, no_less, opposite, some


def _sighting(settings: Settings, near: Surroundings, peak: Peak) -> Timed:
    apart = 1 + near.bayer
    rows = [row(each, apart)[::apart] for each in sort(near.taps[2 - apart : 3 + apart : apart])]
    low, median, high = merge(list(zip(*rows)), (2, 4, 6))
    height = peak.over_noise(magnitude(difference(near.own, median)))
    spread = peak.over_noise(step(lambda a, b: a - b, high, low, shape=near.bits))
    is_plain = some(
        opposite(is_at_least(spread, model.PLAIN + 1)), no_less(height, spread, model.MARGIN)
    )
    is_clear = every(peak.is_thin, peak.is_past_ring, is_at_least(peak.clearance, model.CLEAR))
    is_soft_scene = settings.table(lambda n: n <= SOFT, settings.sharpness, 1)
    is_clear = step(lambda clear: clear | is_soft_scene, is_clear, name="is_clear")
    is_seen = every(is_at_least(height, model.SIGHTED), is_plain, is_clear)

    signs = [is_at_least(peak.height, model.SIGHTED), opposite(peak.is_single)]
    if not near.bayer:
        is_sharp = every(
            is_at_least(peak.curvature, model.SHARP), is_at_least(peak.curvatures[0], model.RIDGE)
        )
        signs.append(some(opposite(is_sharp), peak.is_under_limit))

    def shown(bad: Value, soft: Value, seen: Value, is_new: Value, strength: Value) -> Value:
        sighted = Mux(seen, Cat(is_new, 1, strength), model.NOTHING)
        return Mux(bad, model.NOTHING, Mux(soft, model.SOFT_PEAK, sighted))

    strength = clamp(shifted(height, 1), model.STRENGTH_BITS)
    return step(
        shown, near.known_bad, every(*signs), is_seen, is_at_least(height, model.ENTERS), strength
    )


def listed(frame: Frame, settings: Settings, near: Surroundings, peak: Peak) -> Timed:
    """High at each pixel that the frames before have confirmed as a defect."""
    m, core, sightings = frame.m, frame.core, _sighting(settings, near, peak)
    has_port = "learnt" in core.signature.members
    m.submodules.learnt = learnt = LearntList(frame.format, frame.settings["learn"], has_port)
    delay = Lag(cycles=learnt.latency)
    m.d.comb += [learnt.started.eq(frame.started), learnt.keeping.eq(frame.keeping)]
    m.d.comb += core.list_full.eq(learnt.is_full)
    if has_port:
        wiring.connect(m, wiring.flipped(core.learnt), learnt.port)

    def build(lag: Lag, placed: Placed) -> list[Placed]:
        pipeline = placed.pipeline
        m.d.comb += [
            learnt.is_beat.eq(pipeline.valid(lag.cycles) & pipeline.active.at(lag).parts[0]),
            learnt.is_last.eq(pipeline.last_at(lag).parts[0]),
            learnt.beat.eq(beat_counter(m, pipeline, lag)),
            learnt.row.eq(row_counter(m, pipeline, lag)),
            learnt.sightings.eq(Cat(part.as_unsigned()[:6] for part in placed.parts)),
        ]
        frame.sums.append((placed, learnt.settling))
        return [Placed(pipeline, list(learnt.listed), lag.plus(delay), "listed")]

    results = [(Interval(0, 1), Interval(0, 1).shape)]
    return record(build, [sightings], delay, results, sightings.parts, "listed", setup=CYCLE)[0]
