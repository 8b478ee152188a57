"""Line scratches, with a few words of RAM for each column."""

from amaranth import Cat, Mux, Shape, Value, signed

from unspeck.model.filters import tramline_small as model
from unspeck.model.filters.tramline import CLIP

from ..datapath.frame import Frame
from ..datapath.values import Timed, align, step
from ..datapath.window import row
from ..film.columns import down_columns, from_top, is_top, was_there
from ..logic import at_least, truth_table
from ..operators.arithmetic import choose, clamp, total
from ..operators.codes import difference, limited, negated_if
from ..operators.interpolate import product
from ..operators.sorting import select
from ..sensor.arithmetic import magnitude, shifted


def _saturated(value: Timed, bits: int) -> Timed:
    """A signed value, held to what `bits` bits can hold."""

    def held(v: Value) -> Value:
        fits = v[bits - 1 :].all() | ~v[bits - 1 :].any()
        return Mux(fits, v[:bits], Cat((~v[-1]).replicate(bits - 1), v[-1]))

    return step(held, value, shape=signed(bits)) if len(value) > bits else value


def _any_within(flags: Timed, radius: int) -> Timed:
    return step(lambda taps: Cat(taps).any(), row(flags, radius))


def _on_line(frame: Frame, gaps: Timed) -> Timed:
    def vote(code: int) -> int:
        return max(-CLIP, min((code ^ 4) - 4, CLIP))

    votes = step(lambda v: truth_table(vote, v.as_unsigned(), signed(3)), _saturated(gaps, 3))

    def faded(kept: Timed) -> list[Timed]:
        less = step(lambda v: v - (v >> model.FADE), from_top(frame, kept), shape=kept.shape())
        return [
            step(lambda v, new: v + new.shift_left(model.VOTE_SHIFT), less, votes, name="votes")
        ]

    (sums,) = down_columns(votes, [signed(9)], faded)
    limit = model.ON_LINE
    return step(lambda v: Mux(v[-1], at_least(~v[:-1], limit - 1), at_least(v[:-1], limit)), sums)


def _round_lines(on_line: Timed, gaps: Timed) -> tuple[Timed, Timed]:
    """Whether a lone line is near, and the area of its profile."""
    near = _any_within(on_line, model.NEAR)
    taps = row(near, model.WEIGHED)
    left, right = (row(taps[side], model.WEIGHED)[side] for side in (0, -1))
    area = step(lambda v: negated_if(v, v[-1]), total(row(gaps, model.WEIGHED)), shape=12)
    return step(lambda n, a, b: n & ~(a & b), near, left, right), limited(
        area, model.AREA_BITS, shift=1
    )


def _last_sums(frame: Frame, near: Timed, area: Timed) -> list[Timed]:
    """In a frame's first line, these are the sums over the whole frame before."""
    rows, earlier = frame.position().row, list[Timed]()
    turns = [
        step(lambda y, n=n: y[model.BAND + 1] ^ (n & y[model.BAND]), rows, name="turned")
        for n in (0, 1)
    ]
    terms = [step(lambda n: Mux(n, 1, -model.MISS), near, name="hit"), area]
    terms += [step(lambda a, turned: Mux(turned, -a, a), area, each, name="term") for each in turns]
    shapes = [signed(model.TALL_BITS), Shape(model.SUM_BITS + 1), *[signed(model.SUM_BITS)] * 2]

    def added(*kept: Timed) -> list[Timed]:
        earlier.extend(kept)
        return [
            step(lambda a, b: a + b, from_top(frame, each), term, shape=each.shape(), name="sum")
            for each, term in zip(kept, terms)
        ]

    down_columns(align(*terms)[0], shapes, added)
    return earlier


def _trusted(frame: Frame, near: Timed, area: Timed) -> Timed:
    count, whole_area, *patterns = _last_sums(frame, near, area)
    is_tall, there = step(lambda n: ~n[-1], count, name="is_tall"), was_there(frame)

    def judged(*kept: Timed) -> list[Timed]:
        tall, lively, *before = kept
        moves = [
            step(lambda a, b: a - b, *pair, shape=pair[0].shape()) for pair in zip(patterns, before)
        ]
        moved = total(
            [step(lambda v: negated_if(v, v[-1]), v, shape=len(v), name="moved") for v in moves]
        )
        changed = step(lambda a, b: a > b[model.CHANGE :], moved, whole_area, name="has_changed")
        tall = step(lambda new, old: Cat(new, old[:-1]), is_tall, tall, name="tall")
        lively = step(
            lambda t, new, old: Mux(t.all(), Cat(new, old[:-1]), 0), tall, changed, lively
        )
        return [
            step(
                lambda top, on, a, b: Mux(top, Mux(on, a, 0), b),
                is_top(frame),
                there,
                new,
                old,
                shape=old.shape(),
                name="history",
            )
            for new, old in zip([tall, lively, *patterns], kept)
        ]

    shapes = [
        Shape(model.TALL_FRAMES),
        Shape(model.LIVELY_FRAMES),
        *(each.shape() for each in patterns),
    ]
    tall, lively, *_ = down_columns(count, shapes, judged)
    is_steady = step(lambda bits: truth_table(lambda n: n.bit_count() < 2, bits, 1), lively)
    is_steady, mend = _any_within(is_steady, model.SURE), frame.option("steady")
    return step(lambda t, steady: t.all() & (mend | ~steady), tall, is_steady)


def _times_contrast(gain: Timed, level: Timed) -> Timed:
    """The sample's distance from the line's tone is its level, or for a bright line the rest."""
    return product(gain, step(lambda g, v: v ^ g[-1].replicate(8), gain, level, name="contrast"))


def _gain(frame: Frame, gaps: Timed, level: Timed) -> Timed:
    def followed(kept: Timed) -> list[Timed]:
        gain = from_top(frame, kept)
        undone = shifted(_times_contrast(gain, level), model.GAIN_SHIFT)
        error = _saturated(step(lambda a, b: a + b, gaps, undone, name="error"), model.STEP_BITS)
        haste = step(
            lambda v: Cat(at_least(v, n) for n in model.FASTER), magnitude(gain), name="haste"
        )
        move = step(
            lambda e, h: Mux(h[1], e.shift_left(2), Mux(h[0], e.shift_left(1), e)), error, haste
        )
        return [_saturated(difference(gain, move), model.GAIN_BITS)]

    return down_columns(align(gaps, level)[0], [signed(model.GAIN_BITS)], followed)[0]


def build(frame: Frame) -> Timed:
    frame.graph.border = "replicate"
    frame.graph.tune(lut_ram_from=5)
    samples, bits, shift = frame.samples, frame.format.bits, frame.settings["used_bits"] - 8
    (under,) = select(row(samples, 6)[::2], [3])
    gaps = difference(samples, under)
    if shift:
        gaps = shifted(step(lambda v: v + (1 << shift - 1), gaps, name="rounded"), shift)
    gaps = _saturated(gaps, 9)
    on_line = _on_line(frame, gaps)
    trusted = _trusted(frame, *_round_lines(on_line, gaps))

    level = limited(samples, 8, shift=shift)
    gain = _gain(frame, gaps, level)
    half, room = 1 << model.GAIN_SHIFT - 1, model.OVERSHOOT << shift
    change = step(lambda p: p.shift_left(shift) + half, _times_contrast(gain, level), name="change")
    undone = clamp(step(lambda v, c: v + c, samples, shifted(change, model.GAIN_SHIFT)), bits)
    furthest = clamp(
        step(lambda v, g: v + Mux(g[-1], -room, room), under, gain, name="furthest"), bits
    )
    is_opaque = step(lambda v: at_least(v, model.OPAQUE), magnitude(gain), name="is_opaque")
    corrected = choose(is_opaque, under, select([samples, undone, furthest], [1])[0])
    there = step(lambda a, b: a & b, trusted, _any_within(on_line, model.RIM), name="there")
    return choose(there, corrected, samples)
