"""How samples of any real dtype become the 8- to 24-bit levels that filters work on, and back.

Samples that hold no data (NaN, infinite or masked) are filled first, so that no filter sees them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane
from unspeck.model.options import MAX_BITS, MIN_BITS, USUAL_BITS, dtype_for, top_of, whole_number

Range = tuple[float, float]

#: Temporaries of this many samples stay in cache. Quartiles come from about the second number.
BLOCK_SAMPLES, QUARTILE_SAMPLES = 1 << 15, 1 << 20
# A sample this many interquartile ranges out would leave the rest of the picture too few levels.
WILD = 2048


@dataclass(frozen=True, eq=False)
class Levels:
    """`values` are unsigned, and `bits` wide.

    They are `samples` plus `shift`, or else `samples` spread from `spread[0]` to `spread[1]`.
    """

    samples: Plane
    values: Plane
    bits: int
    shift: int = 0
    spread: Range | None = None

    def samples_for(self, filtered: Plane) -> Plane:
        """The samples for filtered levels. Where the level is unchanged, so is the sample."""
        if self.values is self.samples:
            return filtered
        result, table = self.samples.copy(order="C"), None
        for rows in _blocks(result):
            if (changed := np.flatnonzero(filtered[rows] != self.values[rows])).size:
                table = self._sample_of_each_level() if table is None else table
                result[rows].reshape(-1)[changed] = table.take(filtered[rows].take(changed))
        return result

    def _sample_of_each_level(self) -> Plane:
        dtype, levels = self.samples.dtype, np.arange(1 << self.bits)
        if dtype.kind == "b":
            return levels > top_of(self.bits) // 2
        if self.spread is None:
            limits = np.iinfo(dtype)
            return np.clip(levels - self.shift, limits.min, min(limits.max, 1 << MAX_BITS)).astype(
                dtype
            )
        (low, high), share = self.spread, levels / top_of(self.bits)
        table = _nearest(low * (1 - share) + high * share, dtype)
        if is_past_floats(self.samples):
            least, most = int(self.samples.min()), int(self.samples.max())
            exact = (int(low) + round(each * (high - low)) for each in share.tolist())
            return np.array([min(max(each, least), most) for each in exact], dtype)
        # A value that the picture really holds is better: a hit on a flat 0.3 becomes just 0.3.
        for rows in _blocks(self.samples):
            samples, values = self.samples[rows], self.values[rows]
            if not low <= samples.min().item() <= samples.max().item() <= high:
                inside = (samples >= np.float64(low)) & (samples <= np.float64(high))
                samples, values = samples[inside], values[inside]
            table[values.astype(np.intp).ravel()] = samples.ravel()
        return table


def is_plain(dtype: np.dtype[Any]) -> bool:
    """Whether filters take this dtype as it is."""
    return dtype.kind == "u" and dtype.itemsize <= 2


def is_past_floats(samples: Plane) -> bool:
    """Whether there are integers here that a float cannot hold."""
    is_wide = samples.dtype.kind in "iu" and samples.itemsize == 8
    return is_wide and max(int(samples.max()), -int(samples.min())) > 1 << 53


def to_levels(samples: Plane, bits: int | None = None, value_range: Range | None = None) -> Levels:
    """Map samples in native byte order onto levels, by the rules in docs/formats.md."""
    if bits is not None:
        bits = whole_number("bits", bits, MIN_BITS, MAX_BITS)
    if value_range is not None:
        return _spread(samples, bits or 16, _checked(value_range))
    if is_plain(samples.dtype) or (samples.dtype == np.uint32 and (bits or 0) > USUAL_BITS):
        return Levels(samples, samples, bits or samples.itemsize * 8)
    if samples.dtype.kind == "b":
        return Levels(samples, samples * dtype_for(bits or 8).type(top_of(bits or 8)), bits or 8)
    if samples.dtype.kind in "iu":
        shift = -min(int(samples.min()), 0)
        needed = max((int(samples.max()) + shift).bit_length(), 8)
        if needed <= (bits or 16) and shift < 1 << 62:
            values = np.empty(samples.shape, dtype_for(bits or needed))
            for rows in _blocks(samples):
                values[rows] = samples[rows].astype(np.int64) + shift
            return Levels(samples, values, bits or needed, shift=shift)
    return _spread(samples, bits or 16, own_range(samples))


def _blocks(samples: Plane) -> Iterator[slice]:
    """Runs of rows that keep 64-bit temporaries small."""
    step = max(BLOCK_SAMPLES // samples[0].size, 1)
    return (slice(top, top + step) for top in range(0, len(samples), step))


def _checked(value_range: Range) -> Range:
    try:
        low, high = map(float, value_range)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"the range must be two numbers, the lower first, not {value_range!r}")
    return low, high


def _nearest(numbers: Plane, dtype: np.dtype[Any]) -> Plane:
    if dtype.kind == "f":
        return np.clip(numbers, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    # As a float, the greatest 64-bit integer rounds up to one that does not fit.
    limits = np.iinfo(dtype)
    most = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.clip(np.rint(numbers), limits.min, most).astype(dtype)


def _spread(samples: Plane, bits: int, spread: Range) -> Levels:
    # Halves, since the difference of two floats may overflow.
    low, high = spread
    half_span, values = high / 2 - low / 2 or 1.0, np.empty(samples.shape, dtype_for(bits))
    is_wide = is_past_floats(samples) and abs(low) < 2**64
    for rows in _blocks(samples):
        block = samples[rows]
        if is_wide:  # each half of the word is exact
            upper, lower = divmod(int(low), 1 << 32)
            above = ((block >> 32) - float(upper)) * 2**31 + (
                (block & 0xFFFFFFFF) - float(lower)
            ) / 2
        else:
            above = block.astype(np.float64)
            above *= 0.5
            above -= low / 2
        if not 0 <= above.min() <= above.max() <= half_span:
            above = np.minimum(np.fmax(above, 0), half_span)
        above /= half_span
        above *= top_of(bits)
        np.rint(above, out=values[rows], casting="unsafe")
    return Levels(samples, values, bits, spread=spread)


def _some_of(samples: Plane) -> Plane:
    step = max(math.isqrt(samples.size // QUARTILE_SAMPLES), 1)
    return samples[::step, ::step]


def _has_no_wild(samples: Plane, low: float, high: float) -> bool:
    """Whether two counts prove the quartiles so far apart that the whole range is tame."""
    some = _some_of(samples)
    few = np.sort(some[:: len(some) // 32 + 1, :: some.shape[1] // 32 + 1], axis=None)
    lower, upper = few[[3 * len(few) // 8, 5 * len(few) // 8]]
    counts = np.count_nonzero(some <= lower), np.count_nonzero(some >= upper)
    is_wide = high - low < WILD / 2 * (float(upper) - float(lower))
    return is_wide and int(min(counts)) > some.size / 4 + 1


def _fences(samples: Plane) -> Range:
    """The values beyond which a sample is wild."""
    some = _some_of(samples).astype(np.float64)
    some = some[np.isfinite(some)]
    for tail in (0.25, 0.01) if some.size else ():
        low, high = np.quantile(some, (tail, 1 - tail), method="nearest").tolist()
        if low < high:
            return low - WILD * (high - low), high + WILD * (high - low)
    return -math.inf, math.inf


def _tame_range(samples: Plane) -> tuple[float, float, bool, bool]:
    """The ends of the finite samples that are not wild, and whether any lie below and above."""
    low, high = float(samples.min()), float(samples.max())
    if _has_no_wild(samples, low, high):
        return low, high, False, False
    floor, ceiling = _fences(samples)
    low, high, below, above = math.inf, -math.inf, False, False
    for rows in _blocks(samples):
        block = samples[rows].astype(np.float64)
        block = block[np.isfinite(block)]
        below |= bool((block < floor).any())
        above |= bool((block > ceiling).any())
        block = block[(block >= floor) & (block <= ceiling)]
        low, high = float(block.min(initial=low)), float(block.max(initial=high))
    return low, high, below, above


def own_range(samples: Plane) -> Range:
    low, high, below, above = _tame_range(samples)
    if low > high:
        return 0.0, 1.0
    if low == high and not (below or above or is_past_floats(samples)):
        return (min(low, 0), max(low, 0)) if low else (0.0, 1.0)
    if is_past_floats(samples):
        low, high = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
    if below or above:
        # Wild samples land on an end, with a gap that makes them stand out from all the others.
        gap, largest = high - low, float(np.finfo(np.float64).max)
        low = max(low - gap, -largest) if below else low
        return low, min(high + gap, largest) if above else high
    return (0.0, 1.0) if low >= 0 and high <= 1 and high - low >= 0.25 else (low, high)


AT_ONCE = 1 << 18


def fill_holes(samples: Plane, bayer: bool) -> tuple[Plane, Plane | None]:
    """A copy with its holes filled, and where they were; or the same array, and None.

    A plane with no data at all stays as it is.
    """
    holes, samples = np.ma.getmask(samples), np.asarray(samples)
    if samples.dtype.kind == "f" and not (finite := np.isfinite(samples)).all():
        holes = holes | ~finite
    if not np.any(holes):
        return samples, None
    filled, holes = samples.copy(), np.array(holes)
    for plane, missing in zip(planes(filled, bayer), planes(holes, bayer)):
        if missing.all():
            missing[:] = False
        elif missing.any():
            plane[missing] = _grown_inwards(plane, missing)[missing]
    return filled, holes


def masked(picture: Plane, pixels: Plane) -> Plane:
    """A masked array in which these pixels, too, hold no data in any channel."""
    return np.ma.MaskedArray(picture, np.broadcast_to(pixels.T, picture.T.shape).T.copy())


def lone_holes(samples: Plane) -> Plane:
    """The NaN and infinite samples that have no other among their eight neighbours."""
    holes = ~np.isfinite(np.asarray(samples))
    if holes.any():
        padded = np.pad(holes, [(1, 1), (1, 1)] + [(0, 0)] * (holes.ndim - 2)).view(np.uint8)
        columns = padded[:-2] + padded[1:-1] + padded[2:]
        holes &= columns[:, :-2] + columns[:, 1:-1] + columns[:, 2:] == 1
    return holes


def kept_holes(picture: Plane, keep_nan: bool) -> Plane:
    """The samples that hold no data, and stay so: masked ones, and areas of NaN or infinity.

    A lone NaN or infinity is a bad sample, and stays only with `keep_nan`.
    """
    kept = np.ma.getmask(picture)
    if picture.dtype.kind == "f":
        holes = ~np.isfinite(np.asarray(picture))
        kept = kept | (holes if keep_nan else holes & ~lone_holes(picture))
    return np.asarray(kept)


def with_holes_back(result: Plane, picture: Plane, kept: Plane) -> Plane:
    """Put the picture's `kept` samples back into a result."""
    if np.any(kept):
        np.copyto(result, np.asarray(picture), where=kept)
    if isinstance(picture, np.ma.MaskedArray):
        return np.ma.MaskedArray(result, picture.mask.copy(), fill_value=picture.fill_value)
    return result


def _grown_inwards(plane: Plane, missing: Plane) -> Plane:
    """Ring by ring, each hole takes the lower median of the known samples among its eight."""
    known = plane.astype(np.promote_types(plane.dtype, np.float16), order="C")
    known[missing] = np.nan
    padded = np.pad(known, 1, constant_values=np.nan)
    flat, waiting, stride = padded.ravel(), np.pad(missing, 1).ravel(), padded.shape[1]
    steps = np.array([y * stride + x for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])
    ring = np.flatnonzero(waiting)
    while ring.size:
        parts = np.array_split(ring, -(-ring.size // AT_ONCE))
        found = [_median_of_known(flat[part[:, None] + steps]) for part in parts]
        done = [part[~np.isnan(values)] for part, values in zip(parts, found)]
        flat[ring] = np.concatenate(found)
        waiting[np.concatenate(done)] = False
        around = ((part[:, None] + steps).ravel() for part in done)
        ring = np.unique(np.concatenate([places[waiting[places]] for places in around]))
    return padded[1:-1, 1:-1]


def _median_of_known(neighbours: Plane) -> Plane:
    known = np.count_nonzero(~np.isnan(neighbours), axis=1)
    return np.sort(neighbours)[np.arange(len(known)), np.maximum(known - 1, 0) // 2]
