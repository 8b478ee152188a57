"""A closer look, in software, at the blocks where `film` sees dirt.

The search gives only even vectors. Here each neighbour gets a 3x3 filter, fitted to the clean
pixels round the block. That undoes the rest of the motion and the flicker, and averages some grain.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unspeck.model.film.blocks import BLOCK
from unspeck.model.film.classifier import EVEN_STRENGTH, MIX_BITS, WEIGHT_BITS
from unspeck.model.film.datapath import LOWEST, SampleFormat, Scene, shrunk
from unspeck.model.filter import Restored, planes
from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of

#: The fit reaches this far round a block.
AROUND = 6
#: In 8-bit steps: a pixel that is further off its neighbour is dirt in one of them.
OUTLIER = 40
#: How hard the filter is pulled towards a plain copy, as so many pixels that are one step off.
PULL = 300
#: Where the neighbours are this far apart, one has dirt of its own, and the classifier picks.
APART = 15
#: The mean square error of a fit in ordinary grain. Each doubling of it takes 1 off the strength.
GRAIN = 16
#: Each doubling of either fit's error past `RESTLESS` takes off `CAUTION` more: for each step that
#: the strength is under `CARELESS`, or if fewer, each halving of the dirt from `MUCH_DIRT`.
RESTLESS, CAUTION, CARELESS, MUCH_DIRT = 32, 2, 13, 0.006
AT_ONCE = 256


class Fit(NamedTuple):
    """For each block: a neighbour's samples there, and the mean square error round it."""

    samples: Plane
    error: Plane


def squares(frame: Plane, tops: Plane, lefts: Plane, side: int) -> Plane:
    """With shape (count, side, side, ...). Past its edge a frame repeats."""
    rows = (tops[:, None] + np.arange(side)).clip(0, len(frame) - 1)
    columns = (lefts[:, None] + np.arange(side)).clip(0, frame.shape[1] - 1)
    starts = lefts.clip(0, max(frame.shape[1] - side, 0))
    if frame.shape[1] < side:
        return np.asarray(frame[rows[:, :, None], columns[:, None]])
    found = np.moveaxis(sliding_window_view(frame, side, 1), -1, 2)[rows, starts[:, None]]
    cut = starts != lefts
    found[cut] = frame[rows[cut, :, None], columns[cut, None]]
    return np.asarray(found)


def _taps(wide: Plane, down: int = 1) -> Plane:
    """The nine shifts of squares with a rim of one, and a constant: shape (count, 10, pixels)."""
    side = wide.shape[1] - 2
    taps = np.ones((len(wide), 10, side // down, side), np.float32)
    for number, (y, x) in enumerate(np.ndindex(3, 3)):
        taps[:, number] = wide[:, y : y + side : down, x : x + side]
    return taps.reshape(len(wide), 10, -1)


def fitted(own: Plane, is_clean: Plane, other: Plane) -> Fit:
    """`own` and `is_clean` are squares round some blocks; `other` is a pixel wider all round.

    Every other row is enough for the fit.
    """
    middle = other[:, ::4].mean(axis=(1, 2), keepdims=True, dtype=np.float32)
    other, count = other - middle, len(own)
    taps, clean = _taps(other, down=2), is_clean[:, ::2].reshape(count, -1)
    misses = (own[:, ::2] - middle).reshape(count, -1) - taps[:, 4]
    weighted = taps * (clean & (abs(misses) < OUTLIER)).astype(np.float32)[:, None]
    pull = np.diag(np.array([PULL] * 9 + [1], np.float32))
    filters = np.linalg.solve(weighted @ taps.swapaxes(1, 2) + pull, weighted @ misses[..., None])
    filters = filters.swapaxes(1, 2)
    errors = (np.minimum((misses - (filters @ taps)[:, 0]) ** 2, OUTLIER**2) * clean).sum(axis=1)
    inner = _taps(other[:, AROUND:-AROUND, AROUND:-AROUND])
    samples = ((filters @ inner)[:, 0] + inner[:, 4]).reshape(count, BLOCK, BLOCK) + middle
    return Fit(samples, (errors + 50) / (clean.sum(axis=1) + 2))


def correct(
    frames: list[Plane], format: SampleFormat, strength: int, scale: int, reach: int
) -> Restored:
    """As the model's `correct`, with a least-squares fill."""
    own, *others = frames
    (height, width), lift = own.shape[:2], strength - EVEN_STRENGTH
    small, before, after = (shrunk(frame, scale) for frame in frames)
    scene = Scene.of(small, before, after, format, dropouts=True, reach=reach)
    weight, mix, _, is_dirt = scene.scores()
    share = np.count_nonzero(is_dirt) / is_dirt.size
    rarity = min(CARELESS - strength, np.log2(MUCH_DIRT / max(share, 1e-9)))
    scores = [
        each.repeat(scale, 1).repeat(scale, 0)[:height, :width] if scale > 1 else each
        for each in (np.where(scene.kept, np.int8(-LOWEST), weight), mix)
    ]
    motions = [each.motion for each in scene.neighbours]
    step, top = 1 << format.used_bits - 8, top_of(format.bits)
    places = np.divmod(np.flatnonzero(scores[0] > -lift - 1), width)
    blocks = np.unique(places[0] // BLOCK * width + places[1] // BLOCK)
    result = np.pad(own, ((0, -height % BLOCK), (0, -width % BLOCK), (0, 0)))
    tiles = result.reshape(len(result) // BLOCK, BLOCK, -1, BLOCK, own.shape[2])
    side, middle = BLOCK + 2 * AROUND, np.s_[:, AROUND:-AROUND, AROUND:-AROUND]
    for start in range(0, len(blocks), AT_ONCE):
        y, x = np.divmod(blocks[start : start + AT_ONCE], width)
        corner = y * BLOCK - AROUND, x * BLOCK - AROUND
        around, score, mix = (squares(each, *corner, side) for each in (own, *scores))
        around, fills, errors = around / np.float32(step), [], []
        for other, motion in zip(others, motions):
            block = y // scale, np.minimum(x // scale, motion.down.shape[1] - 1)
            tops, lefts = (at - 1 + scale * way[block] for at, way in zip(corner, motion))
            wide = squares(other, tops, lefts, side + 2) / np.float32(step)
            fits = [fitted(around[..., n], score < 0, wide[..., n]) for n in range(own.shape[2])]
            fills.append(np.stack([fit.samples for fit in fits], axis=3))
            errors.append(np.max([fit.error for fit in fits], axis=0)[:, None, None, None])
        agree = np.exp(-(((fills[0] - fills[1]) / APART) ** 2))
        mix = (
            agree * errors[0] / (errors[0] + errors[1])
            + (1 - agree) * mix[middle][..., None] / 2**MIX_BITS
        )
        # Where even the fit misses, the motion is in doubt, and so is the dirt.
        doubt = np.maximum(np.log2(np.minimum(*errors) / GRAIN), -1)
        # Where dirt is rare, a change beside any motion that is not followed is more likely harm.
        restless = np.maximum(np.log2(np.maximum(*errors) / RESTLESS), 0)
        doubt += restless * CAUTION * max(rarity, 0)
        weight = ((score[middle][..., None] + lift - doubt) / 2**WEIGHT_BITS).clip(0, 1)
        change = weight * (fills[0] + (fills[1] - fills[0]) * mix - around[middle])
        tiles[y, :, x] = np.rint((around[middle] + change) * step).clip(0, top)
    result = np.ascontiguousarray(result[:height, :width])
    changed = reduce(np.logical_or, planes(result != own))[..., None]
    return Restored(result, changed.repeat(own.shape[2], 2) if own.shape[2] > 1 else changed)
