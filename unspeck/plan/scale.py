"""The mapping to levels that "auto" learns from samples, whatever their type, gain and offset."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unspeck.model.diagnosis.counts import FEWEST_EVENTS
from unspeck.model.diagnosis.lattice import Lattice, lattice_of
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, top_of
from unspeck.values.holes import fill_holes
from unspeck.values.levels import Range, is_past_floats, is_plain
from unspeck.values.recipe import Recipe

TOP = top_of(16)
#: About how many samples are looked at, in runs of this length from all over the picture.
MOST_SAMPLES, RUN = 1 << 18, 64
#: The values at which the samples of a picture stick.
FULL_SCALES = tuple(map(top_of, range(8, 17)))
#: Bits kept free above the first frames of a sequence, if its type sets no limit.
HEADROOM = 2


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


def for_sequence(picture: Plane, recipe: Recipe) -> tuple[Recipe, bool]:
    """One mapping for all frames like this one, with room to spare; and if it clips a source."""
    if recipe.filter != AUTO or recipe.value_range is not None:
        return recipe, False
    samples = fill_holes(picture, recipe.bayer)[0]
    if (learned := learn(samples)) is None:
        return recipe, False
    (low, high), bits = learned.value_range, learned.bits
    step, is_full = (high - low) / top_of(bits), np.isclose(high, 1)
    if is_plain(picture.dtype):
        if not learned.is_exact:
            return recipe, False
        bits = max(int((top_of(sequence_bits(picture, recipe)) - low) / step).bit_length(), 8)
    elif learned.is_exact:
        bits = bits if is_full else min(bits + HEADROOM, 16)
    else:
        # Noise that just reaches the lowest level here would fall below it in other frames.
        low -= (high - low) / 8 if low else 0
        step = (high - low) / TOP * (1 if is_full else 2)
    wider = Scale(bits, (low, low + step * top_of(bits)))
    return replace(recipe, bits=bits, value_range=wider.value_range), clips_a_source(samples, wider)


def _runs(picture: Plane) -> Plane:
    """Pieces of rows, or of a narrow picture's columns, as float64."""
    channels = np.atleast_3d(picture)
    if channels.shape[1] < min(len(channels), RUN):
        channels = channels.swapaxes(0, 1)
    height, width, count = channels.shape
    length = min(RUN, width)
    across = math.ceil(width / length)
    total = height * across * count
    picked = np.linspace(0, total - 1, min(total, MOST_SAMPLES // length)).astype(np.intp)
    channel, row, piece = np.unravel_index(picked, (count, height, across))
    columns = np.minimum(piece * length, width - length)[:, None] + np.arange(length)
    return channels[row[:, None], columns, channel[:, None]].astype(np.float64)


def _lattice(samples: Plane, low: float, high: float) -> Lattice | None:
    whole = Lattice(0, 1) if np.array_equal(samples, np.rint(samples)) else None
    found = lattice_of(samples)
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


def clips_a_source(picture: Plane, scale: Scale) -> bool:
    """Whether the range cuts off something larger than a speck, which would pass for a blotch."""
    beyond = picture > np.float64(scale.value_range[1] + np.ptp(scale.value_range) / TOP)
    in_squares = beyond[1:, 1:] & beyond[:-1, 1:] & beyond[1:, :-1] & beyond[:-1, :-1]
    return bool(20 * np.count_nonzero(in_squares) > np.count_nonzero(beyond))
