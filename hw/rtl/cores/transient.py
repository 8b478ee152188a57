"""Particle hits on a fixed camera: bright samples that are in one frame and in neither neighbour.

The model, `model/filters/transient.py`, gives the reason for each test. Lines are stored three
times over: the three frames for 5 rows, logarithms of the height and the noise for 7, and flags.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from amaranth import Cat, Mux, Value, signed

from unspeck.model.filters import transient as model

from ..datapath.frame import Frame
from ..datapath.values import Timed, ahead, align, regroup, step, wire
from ..datapath.window import column, row
from ..operators.arithmetic import (
    choose,
    clamp,
    divide,
    exchange,
    maximum,
    midpoint,
    minimum,
    total,
)
from ..operators.sorting import select

#: Wide enough for the logarithm of the sum of the noise, at 16 bits a sample.
LOG_BITS = 9


def _median(values: Sequence[Timed]) -> Timed:
    return select(values, [len(values) // 2])[0]


def _any(*flags: Timed) -> Timed:
    return step(lambda each: Cat(each).any(), flags)


def _square(combine: Callable[..., Timed], taps: Sequence[Timed]) -> Timed:
    """`combine` over the square window around a column."""
    return combine(*row(combine(*taps), len(taps) // 2))


def _sum_of_15(value: Timed) -> Timed:
    return total(row(total(row(value, 1)), 6)[::3])


def _five_apart(value: Timed) -> list[Timed]:
    left, middle, right = row(value, 7)[::7]
    return [row(left, 7)[0], left, middle, right, row(right, 7)[-1]]


def _level(taps: Sequence[Timed]) -> Timed:
    return _median(_five_apart(_median(row(_median(taps[::2]), 2)[::2])))


def _minus(a: Timed, b: Timed) -> Timed:
    return step(lambda x, y: x - y, a, b)


def _gap(larger: Timed, smaller: Timed) -> Timed:
    """The difference of two unsigned values whose order is known."""
    return step(lambda x, y: x - y, larger, smaller, shape=len(larger))


def _exceeds(a: Timed, b: Timed, margin: int = 0) -> Timed:
    """`a > b + margin`, with one carry chain in each cycle."""
    return step(lambda x, y: x > y, a, step(lambda y: y + margin, b) if margin else b)


def _logarithm(value: Timed) -> Timed:
    """Shifts a value's leading one to the top, by a power of two in each cycle."""
    width = len(value) - value.shape().signed
    state = step(lambda v: Mux(v[width:].any() | (v == 0), 1, v[:width]), value, shape=width)

    def shifted(present: Value, shift: int) -> Value:
        is_small = ~present[width - shift : width].any()
        mantissa = Mux(is_small, present[:width].shift_left(shift)[:width], present[:width])
        return Cat(mantissa, is_small, present[width:])

    for power in reversed(range((width - 1).bit_length())):
        state = step(lambda s: shifted(s, 1 << power), state, name="normalised")  # noqa: B023
    fraction = slice(width - 1 - model.LOG_FRACTION, width - 1)
    return step(lambda s: Cat(s[fraction], (width - 1 - s[width:])[:5]), state, shape=LOG_BITS)


def _ratio(scene: Sequence[Timed]) -> Timed:
    """The middle of a column over the level round it, saturated."""
    level = step(lambda v: v | (v == 0), _level(scene))
    whole_bits = model.RATIO_BITS - model.RATIO_FRACTION
    overflows = step(lambda v, by: v[whole_bits:] >= by, scene[2], level)
    scaled = wire(lambda v: v.shift_left(model.RATIO_FRACTION), scene[2])
    ratio = divide(scaled, level, model.RATIO_BITS)
    return step(lambda r, over: r | over.replicate(len(r)), ratio, overflows)


def _times_ratio(value: Timed, ratio: Timed) -> Timed:
    """A signed value times a ratio, as a tree of adders that needs no vendor's multiplier."""

    def product(low: int, high: int) -> Timed:
        if high - low == 1:
            return step(lambda v, r: Mux(r[low], v, 0), value, ratio, shape=value.shape())
        middle = (low + high) // 2
        halves = product(low, middle), product(middle, high)
        shape = signed(len(value) + high - low)
        return step(lambda a, b: a + b.shift_left(middle - low), *halves, shape=shape)

    return wire(lambda p: p.shift_right(model.RATIO_FRACTION), product(0, model.RATIO_BITS))


class _Neighbour(NamedTuple):
    """Another frame. Differences from it have their sign bit inverted, so they sort as unsigned."""

    taps: list[Timed]
    differences: list[Timed]
    offset: Timed

    @classmethod
    def of(cls, own: list[Timed], taps: list[Timed]) -> "_Neighbour":
        differences = [
            step(lambda a, b: Cat(a, 1) - b, *pair, shape=len(own[0]) + 1, name="difference")
            for pair in zip(own, taps)
        ]
        return cls(taps, differences, _level(differences))


def _signed(biased: Timed) -> Timed:
    return wire(lambda v: Cat(v[:-1], ~v[-1]).as_signed(), biased)


def _matched(others: Sequence[_Neighbour], scene: Sequence[Timed]) -> list[Timed]:
    ratio, offsets = _ratio(scene), [_signed(each.offset) for each in others]
    gains = [_times_ratio(offset, ratio) for offset in offsets]

    def vote(other: _Neighbour, offset: Timed, gain: Timed) -> Timed:
        twice = wire(lambda d: d.shift_left(1), _signed(other.differences[2]))
        is_above = _exceeds(twice, total([offset, gain]))
        return choose(is_above, _minus(gain, offset), _minus(offset, gain))

    is_gain = step(lambda v: v > 0, _sum_of_15(total(list(map(vote, others, offsets, gains)))))
    return [
        clamp(total([other.taps[2], choose(is_gain, gain, offset)]), len(scene[0]))
        for other, offset, gain in zip(others, offsets, gains)
    ]


def _partner(others: Sequence[_Neighbour]) -> Timed:
    sides = []
    for other in others:
        height = _logarithm(_minus(other.offset, minimum(*other.differences)))
        taps = row(maximum(*row(height, 1)), 6)[::3]
        sides.append((maximum(*taps[:3]), maximum(*taps[2:])))
    return maximum(*map(minimum, sides[0], sides[1][::-1]))


def _is_shifted_scene(
    own: Sequence[Timed],
    others: Sequence[_Neighbour],
    texture: Timed,
    height: Timed,
    noise: Timed,
    keeps_wide: Value,
) -> Timed:
    above, middle, below = (row(each, 2)[::2] for each in own[::2])
    opposite = [*zip(above, below[::-1]), (middle[0], middle[2])]
    ridge = _minus(own[2], minimum(*(maximum(*pair) for pair in opposite)))
    relief = minimum(*(_gap(_square(maximum, each.taps), each.taps[2]) for each in others))
    is_edge = step(lambda r, h: (r.shift_left(2) <= h) & keeps_wide, ridge, height)
    tripled = step(lambda r: r + r.shift_left(1), relief)
    is_detail = step(lambda h, r: h.shift_left(1) <= r, height, tripled)
    is_still = step(lambda t, n: t > n.shift_left(2), _sum_of_15(texture), noise)
    return step(lambda edge, detail, still: edge | detail & ~still, is_edge, is_detail, is_still)


def _noise(own: Timed, lower: Timed, higher: Timed) -> Timed:
    lowest, second = exchange(lower, own)
    broad = minimum(*row(_gap(higher, lower), 3)[::3])
    terms = _gap(minimum(second, higher), lowest), step(lambda v: v + v[1:], broad)
    shape = len(own) + 5
    return step(lambda v: v[1:] + model.NOISE_FLOOR, _sum_of_15(total(terms)), shape=shape)


def _noise_nearby(log_noise: Timed) -> tuple[Timed, Timed]:
    """The usual noise round a sample, and a seed's threshold before its fixed margin."""
    rows = select(column(log_noise, 3), range(1, 5))
    around = _five_apart(step(lambda v: v[2:] + 1, total(rows), shape=LOG_BITS))
    usual = step(lambda a, b: (a + b)[1:], around[1], around[3])
    spread = _minus(maximum(*_five_apart(rows[-1])), minimum(*around))
    unrest = clamp(step(lambda v: v - model.UNIFORM_NOISE, spread), LOG_BITS)
    return usual, step(lambda u, more: u + more.shift_left(1), usual, unrest)


def _count_hits(frame: Frame, changed: Timed) -> None:
    """The Euler number: each group's top left corners, less the places where two of them meet."""
    channels, place = frame.format.channels, frame.position()
    pixels = regroup(
        lambda each: [Cat(each[n : n + channels]).any() for n in range(0, len(each), channels)],
        changed,
    )
    own = step(lambda flag: flag, pixels)
    above = step(lambda flag, y: flag & (y != 0), ahead(own, lines=-1), place.row)
    has_left = step(lambda x: x != 0, regroup(lambda each: each[::channels], place.column))
    left, corner = (
        step(lambda flag, inside: flag & inside, row(each, 1, stride=1)[0], has_left)
        for each in (own, above)
    )

    def term(own: Value, above: Value, left: Value, corner: Value) -> Value:
        joins = above & left & ~corner
        return Cat(joins | own & ~(corner | above | left), joins).as_signed()

    frame.count("hit_count", step(term, own, above, left, corner))


def build(frame: Frame) -> Timed:
    frame.graph.tune(lut_ram_from=5)
    frames = align(frame.samples, frame.inputs["previous"], frame.inputs["next"])
    taps, *beside = (column(each, 2) for each in frames)
    own, others = taps[2], [_Neighbour.of(taps, each) for each in beside]
    scene = [minimum(*pair) for pair in zip(*beside)]
    lower, higher = exchange(*_matched(others, scene))

    noise = _noise(own, lower, higher)
    disagree = step(lambda gap, n: gap > n[2:], _gap(higher, lower), noise)
    fill = choose(disagree, lower, midpoint(lower, higher))
    height = _minus(own, fill)
    log_height, log_noise = _logarithm(height), _logarithm(noise)

    darkest = minimum(*scene)
    keeps = frame.option(model.WIDE_SPOTS.name) == model.WIDE_SPOTS.choices.index("keep")
    is_shifted = _is_shifted_scene(
        taps, others, _gap(maximum(*scene), darkest), height, noise, keeps
    )
    prominence = _gap(scene[2], minimum(*row(darkest, 2)))
    over_both = _minus(own, higher)
    flare = choose(disagree, over_both, wire(lambda h: h.shift_left(1), height))
    twinkles = step(lambda h, p: h <= p, flare, prominence)
    is_new = _exceeds(log_height, _partner(others), model.PARTNER_SLACK)
    strength = minimum(
        log_height, step(lambda v: v + model.BRIGHTER_SLACK, _logarithm(over_both), shape=LOG_BITS)
    )
    strength = step(
        lambda s, a, b, new: Mux(a | b | ~new, 0, s), strength, is_shifted, twinkles, is_new
    )

    usual, threshold = _noise_nearby(log_noise)
    is_hit = _exceeds(strength, threshold, -model.SEED)
    for margin in (model.RIM, model.OUTER_RIM):
        touches, is_high = _square(_any, column(is_hit, 1)), _exceeds(log_height, usual, -margin)
        is_hit = step(lambda hit, near, high: hit | near & high, is_hit, touches, is_high)

    heights = column(log_height, 2)
    top = _square(maximum, heights[1:4])
    plateau = minimum(*row(minimum(*heights[:4]), 2)[:4])
    is_flat = _exceeds(plateau, top, -model.WIDE_TOP)
    is_clear = _exceeds(plateau, log_noise, -model.WIDE_NOISE)
    is_wide = step(lambda a, b, p: a & b & (p != 0) & keeps, is_flat, is_clear, plateau)
    is_top = _exceeds(log_height, top, -model.PEAK_SLACK - 1)
    is_peak = _exceeds(log_height, usual, -model.SHIFTED_PEAK)
    leads = _exceeds(log_height, _square(maximum, column(strength, 1)), model.PEAK_LEAD)
    is_scene = step(
        lambda wide, others: wide | Cat(others).all(),
        _square(_any, column(is_wide, 1)),
        [is_shifted, is_top, is_peak, leads],
    )
    is_kept = _any(*row(_any(*column(is_scene, 2)), 4))
    # A hit is always higher than its fill, so these are just the samples that change.
    changed = step(lambda hit, kept: hit & ~kept, is_hit, is_kept)
    _count_hits(frame, changed)
    return choose(changed, fill, frame.samples)
