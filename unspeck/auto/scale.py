"""The mapping to levels that "auto" learns from samples, whatever their type, gain and offset."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane, sampled, window
from unspeck.model.options import top_of
from unspeck.pipeline.levels import Range, fill_holes, is_past_floats, is_plain
from unspeck.pipeline.recipe import Recipe

TOP = top_of(16)
#: About how many samples are looked at, in runs of this length from all over the picture.
MAX_SAMPLES, RUN = 1 << 18, 64
#: The values at which the samples of a picture stick.
FULL_SCALES = tuple(map(top_of, range(8, 17)))
#: Bits kept free above the first frames of a sequence, if its type sets no limit.
HEADROOM = 2
#: Fewer samples off the commonest value than this are faults, and show no step.
FEWEST_EVENTS = 16
#: Damage need not keep to the lattice, so this share of the samples may lie off it.
STRAYS = 0.02
#: How far from a point of the lattice a value may lie, in steps. Floats are rounded.
SLACK = 0.05
#: Longer gaps than this many steps are too easily miscounted to refine the step by.
LONGEST_GAP = 32


class Lattice(NamedTuple):
    """The values `point + n * step`, for whole n."""

    point: float
    step: float

    def floor(self, value: float) -> float:
        return self.point + self.step * np.floor((value - self.point) / self.step + SLACK).item()


class Scale(NamedTuple):
    """`bits` and `value_range` for a recipe."""

    bits: int
    value_range: Range
    #: Whether one level is one step of the samples' own lattice.
    is_exact: bool = False


def learn(picture: Plane) -> Scale | None:
    """None if the samples are levels as they stand. They must be free of holes."""
    low, high = float(picture.min()), float(picture.max())
    if is_past_floats(picture) and high - low < abs(high) / 2**30:
        return None
    if picture.dtype.kind == "b" or not math.isfinite(high - low):
        return None
    runs = _runs(picture)
    lattice = _lattice(runs.ravel(), low, high)
    if lattice is None:
        return _window(runs, low, high, 0) if low < high else None
    step, origin = lattice.step, lattice.floor(low)
    # Zero is kept where it can be, since shot noise counts from there.
    if low >= 0 and high < (TOP + 0.5) * step:
        origin = min(-Lattice(-lattice.point, step).floor(0), origin)
        origin = 0 if abs(origin) < step / 16 else origin
    steps = math.ceil((high - origin) / step - 0.5)
    if steps > TOP:
        return _window(runs, origin, high, step)
    if step == 1 and origin == 0 and is_plain(picture.dtype):
        return None
    bits = max(steps.bit_length(), 8)
    return Scale(bits, (origin, origin + step * top_of(bits)), is_exact=True)


def sequence_bits(picture: Plane, recipe: Recipe) -> int:
    """The type's own width, since later frames may be brighter than the first."""
    if recipe.bits is not None:
        return recipe.bits
    return 16 if recipe.value_range else min(picture.itemsize * 8, 16)


def scaled(picture: Plane, recipe: Recipe, still: bool) -> Recipe:
    """The recipe with a width and a range for this picture, or for all frames like it.

    A width that was given for integers stays, so that the settings suit a core of that width.
    """
    samples = fill_holes(picture, recipe.bayer)[0]
    is_given = recipe.value_range or (recipe.bits and is_plain(picture.dtype) and recipe.bits < 16)
    learned = None if is_given else learn(samples)
    if not still:
        recipe = replace(recipe, bits=sequence_bits(picture, recipe))
        return recipe if learned is None else _with_headroom(picture, recipe, learned)
    if learned:
        return replace(recipe, bits=learned.bits, value_range=learned.value_range)
    if recipe.bits is None and recipe.value_range is None and picture.dtype.str[1:] == "u2":
        return replace(recipe, bits=max(int(samples.max()).bit_length(), 8))
    return recipe


def _with_headroom(picture: Plane, recipe: Recipe, learned: Scale) -> Recipe:
    (low, high), bits = learned.value_range, learned.bits
    step, is_full = (high - low) / top_of(bits), np.isclose(high, 1)
    if is_plain(picture.dtype):
        if not learned.is_exact:
            return recipe
        bits = max(int((top_of(sequence_bits(picture, recipe)) - low) / step).bit_length(), 8)
    elif learned.is_exact:
        bits = bits if is_full else min(bits + HEADROOM, 16)
    else:
        # Noise that just reaches the lowest level here would fall below it in other frames.
        low -= (high - low) / 8 if low else 0
        step = (high - low) / TOP * (1 if is_full else 2)
    return replace(recipe, bits=bits, value_range=(low, low + step * top_of(bits)))


def _runs(picture: Plane) -> Plane:
    """Pieces of rows, or of a narrow picture's columns, as float64."""
    channels = np.atleast_3d(picture)
    if channels.shape[1] < min(len(channels), RUN):
        channels = channels.swapaxes(0, 1)
    height, width, count = channels.shape
    length = min(RUN, width)
    across = math.ceil(width / length)
    total = height * across * count
    picked = np.linspace(0, total - 1, min(total, MAX_SAMPLES // length)).astype(np.intp)
    channel, row, piece = np.unravel_index(picked, (count, height, across))
    columns = np.minimum(piece * length, width - length)[:, None] + np.arange(length)
    return channels[row[:, None], columns, channel[:, None]].astype(np.float64)


def _lattice(samples: Plane, low: float, high: float) -> Lattice | None:
    whole = Lattice(0, 1) if np.array_equal(samples, np.rint(samples)) else None
    found = _coarsest_lattice(samples)
    if found is None or (whole and found.step < 1.5):
        return whole
    steps = (high - low) / found.step
    # A flat tone with a few faults, or a drawing with salt, has few values and is still no count.
    others = np.count_nonzero(samples != found.point)
    if others < min(FEWEST_EVENTS, samples.size / 200):
        return whole
    if steps < 255 and (high in FULL_SCALES or (low, high, round(steps)) == (0, 1, 2)):
        return whole
    return found._replace(step=round(found.step)) if whole else found


def _window(runs: Plane, low: float, high: float, step: float) -> Scale:
    """All the range, or else as much of it as leaves the dim parts' noise some levels."""
    grain = np.ma.median(np.ma.masked_equal(abs(np.diff(runs)), 0), axis=1).compressed()
    if not grain.size:
        return Scale(16, (low, high))
    dim, bright = np.quantile(runs, (0.01, 0.9)).tolist()
    span = max(TOP * float(np.quantile(grain, 0.25)) / 4, TOP * step, 1.5 * (bright - dim))
    if not 0 < span < high - low:
        return Scale(16, (low, high))
    start = max(low, dim - span / 8)
    return Scale(16, (start, start + span))


def _coarsest_lattice(samples: Plane) -> Lattice | None:
    """The coarsest lattice that holds nearly all of some finite float64 samples, if any does."""
    values, counts = np.unique(samples, return_counts=True)
    if len(values) < 2 or not np.isfinite(values[-1] / 2 - values[0] / 2):
        return None
    mode = int(counts.argmax())
    others = counts.sum() - counts[mode]
    for guess in _guesses(values, counts):
        step = _refined(guess, np.diff(values))
        with np.errstate(over="ignore", invalid="ignore"):
            steps = (values - values[mode]) / step
            strays = ~(abs(steps - np.rint(steps)) <= SLACK)
        # Where nearly all samples are one value, only the others are evidence.
        if counts[strays].sum() <= min(STRAYS * counts.sum(), others / 4):
            return Lattice(float(values[mode]), step)
    return None


def _guesses(values: Plane, counts: Plane) -> list[float]:
    """The usual gap between common values, then the least gap between any."""
    common = values[counts * 8 >= np.sort(counts)[-2]]
    return [float(np.quantile(np.diff(common), 0.25, method="lower")), float(np.diff(values).min())]


def _refined(step: float, gaps: Plane) -> float:
    gaps = gaps[gaps < LONGEST_GAP * step]
    steps = np.rint(gaps / step)
    fits = (steps > 0) & (abs(gaps / step - steps) <= 2 * SLACK)
    return float(gaps[fits].sum() / steps[fits].sum()) if fits.any() else step


def used_bits(picture: Plane, bits: int, bayer: bool) -> int:
    """The bits that the picture's detail spans, leaving out specks and its extreme values."""
    ends, tiles = (int(picture.min()), int(picture.max())), list(planes(sampled(picture), bayer))
    most = min(max((ends[1] - ends[0]).bit_length(), 8), bits)
    if most == 8:
        return 8
    values, steps = [], []
    for tile in tiles:
        west, centre, east = window(tile.astype(np.int32), (1, 3), "reflect")
        middle = np.clip(centre, np.minimum(west, east), np.maximum(west, east))
        values.append(middle[(middle > ends[0]) & (middle < ends[1])])
        inside = (np.minimum(west, centre) > ends[0]) & (np.maximum(west, centre) < ends[1])
        steps.append(abs(centre - west)[inside])
    value, step = np.concatenate(values), np.concatenate(steps)
    if step.size < sum(tile.size for tile in tiles) / 1000 or not value.size:
        return most
    spread, (grain, detail) = (
        np.ptp(np.quantile(value, (0.005, 0.995))),
        np.quantile(step, (0.5, 0.95)),
    )
    # A detector frame is far smoother than a photograph of the same range, so fainter hits show.
    # One with nothing but grain must not be scaled up until that looks like noise.
    span = max(min(spread, 16 * detail), spread / 4, 40 * grain)
    return min(max(int(span).bit_length(), 8), most)
