"""The datapaths of edge-directed interpolation and of inpainting."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Mux, Value

from unspeck.model.operators.interpolate import (
    ALONG,
    NEAR_KERNEL,
    PAIRS,
    SUPPORT_STEPS,
    WEIGHT_BITS,
    Inpainting,
    Predictor,
)
from unspeck.model.operators.tables import Tables, numbered

from ..datapath.frame import Frame
from ..datapath.rom import Rom
from ..datapath.values import Timed, align, step, wire
from ..datapath.window import column, inner, row, window
from .arithmetic import at_least, choose, count, distance, divide, exchange, maximum, minimum, total
from .codes import difference, limited, masked, narrow, size_code


def weighted_total(values: Sequence[Timed], kernel: Sequence[int], most: int) -> Timed:
    """The sum of values up to `most`, each weighted by a power of two."""
    alike = defaultdict(list)
    for value, weight in zip(values, kernel, strict=True):
        alike[weight].append(value)
    terms = []
    for weight, group in alike.items():
        summed = count(group) if most == 1 else total(group)
        summed = narrow(summed, (most * len(group)).bit_length())
        terms.append(wire(lambda v: v.shift_left(weight.bit_length() - 1), summed))  # noqa: B023
    return narrow(total(terms), (most * sum(kernel)).bit_length())


def blur(
    values: Sequence[Timed], kernel: Sequence[int], most: int, down: Sequence[int] = ()
) -> Timed:
    """The weighted sum of the window around a column of values up to `most`, as the model's."""
    down = down or kernel
    summed = weighted_total(values, down, most)
    return weighted_total(row(summed, len(kernel) // 2), kernel, most * sum(down))


def weighted_mean(
    weighted: Sequence[Timed],
    weights: Sequence[Timed],
    kernel: Sequence[int],
    *,
    heaviest: int,
    bits: int,
    down: Sequence[int] = (),
) -> tuple[Timed, Timed]:
    """A window's mean and whole weight, from columns of weighted samples and of their weights.

    With no weight, the mean is undefined.
    """
    whole = blur(weights, kernel, heaviest, down)
    summed = blur(weighted, kernel, heaviest * ((1 << bits) - 1), down)
    return divide(step(lambda s, w: s + w[1:], summed, whole), whole, bits), whole


def product(a: Timed, b: Timed) -> Timed:
    """A multiplier has fixed places on the chip, so each operand gets a cycle to travel there."""
    return step(lambda x, y: x * y, a.registered(), b.registered(), name="product").registered()


class Prediction(NamedTuple):
    value: Timed
    median: Timed
    spread: Timed


def predict(
    value: Timed, predictor: Predictor, weights: Rom, group: Timed | Value, shift: int
) -> Prediction:
    """Predict each sample from its neighbours, along the edge that runs through them.

    It starts from the median of the four nearest, so that one bad neighbour does little harm, and
    adds a correction for each opposite pair. `weights` has their signed factors in 32nds, so each
    pair takes one multiplier. `value` and `median` are as wide as the input and `spread` has 4
    bits. The result lags by the predictor's radius, in lines and in pixels.
    """
    size = 2 * predictor.radius + 1
    taps = window(value, size)
    ring = inner(taps, 3)
    north, west, east, south = ring[1::2]
    lows, highs = zip(exchange(west, east), exchange(north, south))
    twice_median = total([maximum(*lows), minimum(*highs)])

    rough = [
        total([distance(ring[a], ring[b]) for a, b in (pairs if predictor.thorough else pairs[:1])])
        for pairs in ALONG
    ]
    codes = [size_code(each, shift + predictor.thorough) for each in rough]
    spread = size_code(total(rough), shift + predictor.thorough + 2)
    vertical, slanted = (limited(difference(*two), 3, offset=4) for two in (codes[:2], codes[2:]))
    factors = weights.read_all(group, vertical, slanted, narrow(spread, 2, shift=2))

    half = wire(lambda m: Cat(Const(0, WEIGHT_BITS - 1), m), step(lambda m: m + 1, twice_median))
    terms = [half]
    for factor, (down, right) in zip(factors, PAIRS[: predictor.pairs], strict=True):
        centre, away = len(taps) // 2, size * down + right
        if away:
            pair = total([taps[centre + away], taps[centre - away]])
        else:
            pair = wire(lambda v: Cat(0, v), taps[centre])
        terms.append(product(factor, difference(pair, twice_median)))
    bits = len(value)
    predicted = limited(total(terms), bits, shift=WEIGHT_BITS)
    return Prediction(predicted, narrow(twice_median, bits, shift=1), spread)


def _mean_of_good(
    value: Timed, good: Timed, kernel: tuple[int, ...], down: tuple[int, ...] = ()
) -> tuple[Timed, Timed]:
    # Masking after the line memory lets it hold the samples themselves, which are needed later.
    values, goods = (column(each, len(down or kernel) // 2) for each in align(value, good))
    weighted = [masked(*pair) for pair in zip(values, goods)]
    return weighted_mean(weighted, goods, kernel, heaviest=1, bits=len(value), down=down)


def inpaint(frame: Frame, bad: Timed, how: Inpainting, tables: Tables) -> Timed:
    """The frame's samples, with the bad ones filled."""
    good = step(lambda b: ~b, bad)
    near, support = _mean_of_good(frame.samples, good, NEAR_KERNEL)
    near, served = choose(good, frame.samples, near), step(lambda s: s.any(), support)
    # A sample that is not served keeps its own value here, for when the far kernel fails too.
    near = choose(served, near, frame.samples)
    group = count([step(lambda s: at_least(s, least), support) for least in SUPPORT_STEPS])  # noqa: B023
    near, served, good, group = align(near, served, good, group)

    far, reached = _mean_of_good(near, served, how.far_kernel, how.far_down)
    reached = step(lambda r: r.any(), reached)
    estimate = step(lambda s, r, n, f: Mux(r & ~s, f, n), served, reached, near, far)
    moving = wire(lambda g, r: r & ~g, good, reached)
    for name, predictor in how.named_passes:
        estimate, moving, group = align(estimate, moving, group)
        weights = Rom(*numbered(tables, name))
        better = predict(estimate, predictor, weights, group, frame.settings["used_bits"] - 8)
        estimate = choose(moving, better.value, estimate)
    return estimate
