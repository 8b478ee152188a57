"""Samples that stand out of the noise, and out of everything a few pixels from them."""

from collections.abc import Iterator

import numpy as np

from ..filter import strips
from ..operators.windows import Plane, pad, ranked
from .noise import Noise
from .spots import DISTANCE, RADIUS, Spots, in_parts

#: Four samples give the ground only roughly, so the quick test is this many sigmas laxer.
SLACK = 1.1
#: Chance spreads three samples over less than this many sigmas.
CHANCE_SPREAD = 3
#: A peak is this many times as high as any line that leads from it.
CLEARANCE = 2
#: Texture counts as noise. Measured in so few samples, it comes out this much too high by chance.
TEXTURE_SCATTER = 1.3


def _likely(plane: Plane, noise: Noise, bayer: bool, sigma: float) -> dict[int, Plane]:
    """For each sign, the flat indices that pass a quick test against four samples of the ring."""
    found: dict[int, list[Plane]] = {1: [], -1: []}
    for rows, padded, inner in strips(plane.shape, RADIUS):
        wide = pad(noise.in_sigmas(plane[padded]), RADIUS, "reflect")
        wide = wide[inner.start : inner.stop + 2 * RADIUS]
        middle, before, after = (np.s_[n : n - 2 * RADIUS or None] for n in (RADIUS, 0, 2 * RADIUS))
        own, west, east = (wide[middle, each] for each in (middle, before, after))
        north, south = wide[before, middle], wide[after, middle]
        high = np.maximum(np.minimum(west, east), np.minimum(north, south))
        low = np.minimum(np.maximum(west, east), np.maximum(north, south))
        for sign, gap in ((1, own - high), (-1, low - own)):
            y, x = np.divmod(np.flatnonzero(gap > sigma - SLACK), own.shape[1])
            keep = np.ones(len(y), bool)
            for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                # In a mosaic the next sample has a ground of its own.
                next = (y + dy).clip(0, len(own) - 1), (x + dx).clip(0, own.shape[1] - 1)
                keep &= (
                    (gap[y, x] + 1 >= gap[next]) if bayer else sign * (own[y, x] - own[next]) >= 0
                )
            y, x = y[keep], x[keep]
            around = ranked([sign * each[y, x] for each in (west, east, north, south)])
            spread = np.maximum(around[2] - around[0] - CHANCE_SPREAD, 0)
            keep = sign * own[y, x] - (around[1] + around[2]) / 2 > sigma - SLACK + spread
            # Near two edges, the mirror shows a peak to itself twice.
            row = y + rows.start
            keep |= ((x == 2) | (x == own.shape[1] - 3)) & ((row == 2) | (row == len(plane) - 3))
            found[sign].append((y[keep] + rows.start) * plane.shape[1] + x[keep])
    return {sign: np.concatenate(places) for sign, places in found.items()}


def peaks_in(
    plane: Plane, noise: Noise, bayer: bool, sigma: float, signs: tuple[int, ...] = (1, -1)
) -> Iterator[Spots]:
    """A few thousand at a time."""
    likely = _likely(plane, noise, bayer, sigma)
    for sign in signs:
        for part in in_parts(likely[sign]):
            spots = Spots(plane, part, noise, bayer, sign)
            peak, beside = spots.peak, spots.heights[:, DISTANCE == 1].max(axis=1, initial=0)
            stands = (spots.score >= sigma) & (peak >= sigma * spots.texture / TEXTURE_SCATTER)
            # A line of the scene goes on from the peak, and out through the ring.
            stands &= (peak >= beside) & (peak >= CLEARANCE * spots.onward(3))
            yield spots.only(stands)
