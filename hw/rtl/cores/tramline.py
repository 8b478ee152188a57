"""Line scratches. The next frame is measured in bands while this one is corrected.

Each column keeps its sums over the present band, its best paths' totals, and for each band a
pointer and an opacity. Those last two are shift registers that move on at the end of a band, so
the next frame's measurements replace this one's as they are used up. In a frame's first line the
paths are traced back, and the opacities that lie on none are cleared.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

from amaranth import Cat, Mux, Shape, Value, signed

from unspeck.model.filters import tramline as model
from unspeck.model.filters.tramline import BANDS, CLIP, FRACTION, OPACITY_BITS, PHASE_BITS, Means

from ..datapath.frame import Frame
from ..datapath.values import Timed, align, steady, step, wire
from ..datapath.window import row
from ..film.columns import down_columns, from_top, is_top, was_there
from ..logic import at_least, truth_table
from ..operators.arithmetic import choose, clamp, distance, divide, maximum, minimum, total
from ..operators.codes import difference, limited, masked, negated_if, size_of
from ..operators.interpolate import product
from ..operators.sorting import select
from ..sensor.arithmetic import shifted

MEAN_BITS, TOTAL_BITS = 8 + FRACTION, 6
OPACITY = signed(OPACITY_BITS + 1)


class Band(NamedTuple):
    """A line's band, its place within that, and whether it is the band's last."""

    number: Timed
    phase: Timed
    ends: Timed

    @classmethod
    def of(cls, frame: Frame) -> "Band":
        line, bits = frame.position().row, BANDS.bit_length() - 1
        height = steady(frame.graph, frame.option("frame_height"))
        place = divide(
            step(lambda y: y.shift_left(bits + PHASE_BITS), line), height, bits + PHASE_BITS
        )
        below = divide(step(lambda y: (y + 1).shift_left(bits), line), height, bits + 1)
        number = wire(lambda v: v[PHASE_BITS:], place, name="band")
        phase = wire(lambda v: v[:PHASE_BITS], place, name="phase")
        return cls(number, phase, step(lambda a, b: a[0] ^ b[0], number, below, name="ends"))


def _ordered(value: Timed, offsets: Sequence[int], ranks: Sequence[int]) -> Sequence[Timed]:
    taps = row(value, offsets[-1])
    return select([taps[offsets[-1] + each] for each in offsets], ranks)


def _extreme(value: Timed, radius: int, pick: Callable[..., Timed] = maximum) -> Timed:
    """The greatest or the least within a radius, from runs of three."""
    threes = pick(*row(value, 1))
    taps = row(threes, radius - 1)
    return pick(*taps[:-1:3], taps[-1])


def _measured(frame: Frame, band: Band) -> tuple[Means, Timed]:
    """The means and the opacity, which are right in a band's last line."""
    shift = frame.settings["used_bits"] - 8
    earlier, level = (limited(e, 8, shift=shift) for e in (frame.samples, frame.inputs["next"]))
    low, under, high = _ordered(level, model.TAPS, [2, 3, 4])

    def weight_of(spread: Value) -> Value:
        passed = Cat(1, *(at_least(spread[:8], each) for each in model.SPREADS))
        return (passed & ~Cat(passed[1:], 0))[::-1]

    def vote_of(gap: Value) -> Value:
        near = truth_table(lambda n: min(max((n ^ 4) - 4, -CLIP), CLIP) + CLIP, gap[:3], 3)
        return Mux(gap[2:].all() | ~gap[2:].any(), near, Mux(gap[-1], 0, 2 * CLIP))

    weight = step(weight_of, difference(high, low), name="weight")
    terms = align(
        *(earlier, *_ordered(earlier, model.TAPS, [3]), level, under),
        step(vote_of, difference(under, level), shape=3, name="vote"),
        *(weight, product(weight, level), product(weight, under)),
    )
    shapes = [Shape(8), *(Shape(8 + min(len(each), 14)) for each in terms)]
    sums = list[Timed]()

    def added(*kept: Timed) -> list[Timed]:
        rows, *others = (from_top(frame, each) for each in kept)
        counts = step(lambda n: ~n.all(), rows, name="counts")
        for old, term in zip([rows, *others], [counts, *(masked(e, counts) for e in terms)]):
            sums.append(step(lambda a, b: a + b, old, term, shape=old.shape(), name="sum"))
        return [step(lambda v, ends: Mux(ends, 0, v), each, band.ends) for each in sums]

    down_columns(terms[0], shapes, added)
    rows, *plain, weights, levels, unders = sums
    widths = *[MEAN_BITS] * 4, 3 + FRACTION
    means = (
        divide(wire(lambda v: v.shift_left(FRACTION), e), rows, n) for e, n in zip(plain, widths)
    )
    gap, whole = difference(unders, levels), step(lambda w: w.shift_left(8) - w, weights)
    contrast = step(
        lambda d, a, b: Mux(d[-1], b, a), gap, unders, difference(whole, unders), shape=len(unders)
    )
    size = divide(
        wire(lambda v: v.shift_left(OPACITY_BITS), size_of(gap)),
        step(lambda v: v + 1, contrast, shape=len(contrast)),
        OPACITY_BITS,
    )
    opacity = step(lambda v, d: negated_if(Cat(v, 0).as_signed(), d[-1]), size, gap, shape=OPACITY)
    return Means(*means), opacity


def _is_negative(value: Timed) -> Timed:
    return wire(lambda v: v[-1], value)


def _kind_of_change(area: Timed, old_area: Timed, moved: Timed) -> Timed:
    change = step(lambda v: v - model.GRAIN, distance(area, old_area), name="change")
    size = maximum(area, old_area)
    limits = (
        size,
        wire(lambda v: v.shift_left(1), size),
        step(lambda v: (v + v.shift_left(1)).shift_left(1), size),
    )
    under = [_is_negative(step(lambda a, b: a.shift_left(3) - b, change, each)) for each in limits]
    allowed = step(lambda v: v[model.LEVEL_SHIFT :] + model.LEVEL_GRAIN, area, name="allowed")
    is_level = step(lambda a, b: a < b, moved, allowed, name="is_level")
    return step(
        lambda n, same: Mux(~n[2], 3, Mux(same | n[0], 0, Mux(n[1], 1, 2))),
        under,
        is_level,
        shape=2,
    )


def _scores(frame: Frame, means: Means) -> list[Timed]:
    """How like a dark scratch each place is, and how like a bright one."""
    depths = difference(means.under, means.own), difference(means.own, means.under)
    olds = (
        difference(means.under_earlier, means.earlier),
        difference(means.earlier, means.under_earlier),
    )
    peaks = [_extreme(clamp(each, MEAN_BITS), model.BESIDE) for each in depths]
    left, *_, right = row(means.under, model.WANDER)
    at_border = step(
        lambda low, gap: ~at_least(low, model.BLACK) & at_least(gap, model.BORDER_STEP),
        *(minimum(left, right), distance(left, right)),
    )
    half, found = model.PITCH // 2, []
    for tone, (sign, pick) in enumerate(((1, minimum), (-1, maximum))):
        area, old_area = (
            _extreme(clamp(total(row(each, model.AREA)), MEAN_BITS + 3), radius)
            for each, radius in ((depths[tone], 1), (olds[tone], model.WANDER))
        )
        moved = distance(*(_extreme(e, model.WANDER, pick) for e in (means.own, means.earlier)))
        kind = step(
            lambda v: Mux(frame.option("steady"), 2, v), _kind_of_change(area, old_area, moved)
        )

        def rank_of(code: int, sign: int = sign) -> int:
            return sum(sign * (code - (CLIP << FRACTION)) >= each for each in model.VOTES)

        def score_of(code: int) -> int:
            rank, kind, is_hidden, is_scene = code & 3, code >> 2 & 3, code >> 4 & 1, code >> 5
            misses = 0 if is_hidden else (model.ABSENT, model.FAINT)[rank & 1]
            score = model.SCORES[rank & 1][kind] if rank >= 2 else misses
            return min(score, model.FAINT) if is_scene else score

        rank = step(lambda v, of=rank_of: truth_table(of, v, 2), means.votes, name="rank")
        limit = model.VISIBLE if sign > 0 else (255 << FRACTION) - model.VISIBLE + 1
        hidden = step(
            lambda v, n=limit, dark=sign > 0: at_least(v, n) ^ dark, means.under, name="hidden"
        )
        bars = minimum(*(row(row(peaks[tone], half)[n], half)[n] for n in (0, -1)))
        room = [
            step(lambda a, b: a - b, step(lambda d, n=margin: d + n, depths[tone]), other)
            for margin, other in (
                (model.HALO, peaks[~tone]),
                (2 * model.CROWD, wire(lambda v: v.shift_left(1), bars)),
            )
        ]
        is_scene = step(lambda a, b, c: a[-1] | b[-1] | c, *room, at_border, name="is_scene")
        code = wire(Cat, [rank, kind, hidden, is_scene], name="code")
        found.append(step(lambda v, of=score_of: truth_table(of, v, signed(3)), code, name="score"))
    return found


def _paths(frame: Frame, band: Band, score: Timed) -> Timed:
    """A pointer, and above it whether a good path ends here. Totals are kept less their floor."""
    found = list[Timed]()

    def extended(kept: Timed) -> list[Timed]:
        start = step(
            lambda top, v: Mux(top, model.PARTIAL, v), is_top(frame), kept, shape=TOTAL_BITS
        )
        left, above, right = row(start, 1)
        bent = step(lambda v: v - model.BEND, maximum(left, right), name="bent")
        bends = _is_negative(difference(above, bent))
        best = step(lambda on, a, b: Mux(on, b, a), bends, above, bent, shape=TOTAL_BITS)
        way = step(
            lambda on, d: Mux(on, Mux(d[-1], model.RIGHT, model.LEFT), model.STRAIGHT),
            bends,
            difference(left, right),
        )
        found.append(step(lambda v, at: Mux(at.any(), v, model.BEGINS), way, best, shape=2))
        new = clamp(step(lambda a, b: a + b, best, score), TOTAL_BITS)
        return [choose(band.ends, new, start)]

    (totals,) = down_columns(score, [Shape(TOTAL_BITS)], extended, beats=1)
    least = step(
        lambda n: truth_table(lambda b: model.end_cost(b) + model.PARTIAL, n, TOTAL_BITS),
        band.number,
    )
    ends = step(
        lambda v, a, b: (v >= a) & (v >= b), totals, _extreme(totals, 2), least, name="ends"
    )
    return wire(Cat, [*found, ends], name="path")


def _shifted_in(band: Band, word: Timed, entry: Timed) -> Timed:
    return step(
        lambda ends, old, new: Mux(ends, Cat(old[len(new) :], new), old), band.ends, word, entry
    )


def _traced(frame: Frame, band: Band, path: Timed) -> Timed:
    """In a frame's first line, a bit for each band in which a good path is near."""
    words = list[Timed]()

    def moved_on(word: Timed) -> list[Timed]:
        words.append(masked(word, was_there(frame)))
        return [_shifted_in(band, word, path)]

    down_columns(path, [Shape(BANDS * len(path))], moved_on)
    entries = [wire(lambda v, n=n: v.word_select(n, len(path)), words[0]) for n in range(BANDS)]
    on_path = [wire(lambda v: v[-1], entries[-1])]
    for own, above in pairwise(reversed(entries)):
        going = step(
            lambda on, v: Mux(on, v[:2], model.BEGINS), on_path[-1], own, shape=2, name="going"
        )
        on_path.append(
            step(
                lambda v, a, b, c: (
                    v[-1] | (a == model.RIGHT) | (b == model.STRAIGHT) | (c == model.LEFT)
                ),
                *(above, *row(going, 1)),
                name="on_path",
            )
        )
    return step(
        lambda taps: reduce(or_, taps), row(wire(Cat, on_path[::-1]), model.RIM), name="near"
    )


def _opacity(frame: Frame, band: Band, measured: Timed, dark: Timed, bright: Timed) -> Timed:
    """This frame's opacity, interpolated down the bands. `measured` is the next frame's."""
    near, width = list[Timed](), OPACITY.width

    def gated(word: Value, top: Value, there: Value, *tones: Value) -> Value:
        entries = [word.word_select(n, width) for n in range(BANDS)]
        keeps = (~top | there & Mux(v[-1], tones[1][n], tones[0][n]) for n, v in enumerate(entries))
        return Cat(Mux(keep, each, 0) for keep, each in zip(keeps, entries))

    def moved_on(last: Timed, kept: Timed) -> list[Timed]:
        word = step(gated, kept, is_top(frame), was_there(frame), dark, bright, name="opacities")
        own, next = (
            wire(lambda v, n=n: v.word_select(n, width), word, shape=OPACITY) for n in (0, 1)
        )
        above = step(lambda top, a, b: Mux(top, a, b), is_top(frame), own, last, shape=OPACITY)
        below = step(lambda n, a, b: Mux(n.all(), a, b), band.number, own, next, shape=OPACITY)
        near.extend([above, own, below])
        last = step(lambda ends, a, b: Mux(ends, a, b), band.ends, own, above, shape=OPACITY)
        return [last, _shifted_in(band, word, measured)]

    down_columns(dark, [OPACITY, Shape(BANDS * width)], moved_on)
    above, own, below = near
    start = step(lambda a, b: (a + b).shift_left(PHASE_BITS), above, own, name="start")
    return step(
        lambda a, b: a + b, start, product(difference(below, above), band.phase), name="opacity"
    )


def build(frame: Frame) -> Timed:
    frame.graph.border = "replicate"
    frame.graph.tune(lut_ram_from=5)
    samples, band, used_bits = frame.samples, Band.of(frame), frame.settings["used_bits"]
    means, measured = _measured(frame, band)
    dark, bright = (_traced(frame, band, _paths(frame, band, e)) for e in _scores(frame, means))
    opacity = _opacity(frame, band, measured, dark, bright)
    is_bright = _is_negative(opacity)
    size = step(
        lambda v: v + (1 << PHASE_BITS) >> PHASE_BITS + 1, size_of(opacity), shape=OPACITY_BITS
    )
    gain = step(lambda v: truth_table(lambda n: model.GAINS[n], v, 9), size, name="gain")
    contrast = step(
        lambda up, v: Mux(up, Mux(v[used_bits:].any(), 0, ~v[:used_bits]), v), is_bright, samples
    )
    move = shifted(
        step(lambda v: v + (1 << OPACITY_BITS - 1), product(gain, contrast)), OPACITY_BITS
    )
    move = step(lambda v, up: negated_if(Cat(v, 0).as_signed(), up), move, is_bright, name="move")
    undone = clamp(step(lambda a, b: a + b, samples, move), frame.format.bits)
    is_opaque = step(lambda v: at_least(v, model.OPAQUE), size, name="is_opaque")
    return choose(is_opaque, _ordered(samples, model.WIDE_TAPS, [3])[0], undone)
