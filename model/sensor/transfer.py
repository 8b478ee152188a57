"""Measures a sensor's noise against its signal, the photon transfer curve, in one frame."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..exposure import noise
from ..exposure.noise import LEAST_VARIANCE
from ..operators.quantiles import medians, quantile
from ..operators.windows import Plane

TILE = 12
#: More tiles than this add time and no accuracy.
MOST_TILES = 4000
#: This many tiles stay in cache.
AT_ONCE = 1000
#: Texture only adds to a tile's variance, so the curve runs under all but this share of tiles.
QUIET_SHARE = 0.15
#: The variance that this share of tiles of pure noise stay under, as a part of the true one.
QUIET_VARIANCE = 0.84
#: Tiles and single windows agree on the variance within this factor, unless the tiles are misled.
AGREED = 2
#: Windows that fit a sensor's curve worse than this have no say.
MOST_MISFIT = 0.2


class Curve(NamedTuple):
    """A sample's variance is `gain * (level - black + floor)`."""

    black: int
    floor: int
    gain: float


def tiles_of(plane: Plane, most: int) -> Plane:
    """Up to `most` small squares from all over a plane, stacked."""
    tall, wide = (min(TILE, length) for length in plane.shape)
    rows, columns = plane.shape[0] // tall, plane.shape[1] // wide
    picked = np.linspace(0, rows * columns - 1, min(most, rows * columns)).astype(np.intp)
    grid = plane[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide)
    return grid[picked // columns, :, picked % columns].astype(np.float32)


def _levels_and_variances(tiles: Plane) -> tuple[Plane, Plane]:
    """Each tile's median, and the variance of its finest detail with the outliers left out."""
    detail = np.diff(np.diff(tiles, axis=1), axis=2).reshape(len(tiles), -1)
    detail *= detail / 4
    variances = medians(detail.astype(np.float32, copy=False)) * 2.2
    for _ in range(3):
        kept = detail <= np.maximum(7 * variances[:, None], 1)
        counts = kept.view(np.uint8).sum(axis=1, dtype=np.uint8).astype(np.intp)
        variances = np.einsum("ij,ij->i", detail, kept) / np.maximum(counts, 1) * 1.09
    return medians(tiles.reshape(len(tiles), -1).astype(np.float32, copy=False)), variances


def _few_photons(tiles: list[Plane], most_floor: int) -> Curve | None:
    """The curve of a frame that is mostly a few counts, where a tile's median says nothing."""
    samples = np.concatenate(tiles, axis=None)
    steps = np.concatenate([np.diff(each, axis=2) for each in tiles], axis=None) ** 2
    # By the medians too, since many hot pixels would pass for noise.
    level = quantile(samples, 0.5)
    if 0 < 8 * quantile(steps, 0.5) < level**2:
        return None
    mean = np.minimum(samples, quantile(samples, 0.99)).mean()
    variance = np.minimum(steps, quantile(steps, 0.99)).mean() / 2
    if not 0 < mean**2 < 12 * variance or level**2 > 12 * variance:
        return None
    gain = float(variance / mean)
    return Curve(0, min(max(round(gain), 1), most_floor), gain)


def measure(
    planes: list[Plane], most_floor: int, *, black: int | None = None, floor: int | None = None
) -> Curve:
    """Fit the curve to planes of one colour each, keeping the parts of it that are given."""
    tiles = [tiles_of(p, MOST_TILES // len(planes) + 1) for p in planes if min(p.shape) > 1]
    if not tiles:
        return Curve(black or 0, floor or 0, 1)
    tiles = [np.concatenate(list(alike)) for _, alike in groupby(tiles, lambda t: t.shape[1:])]
    if black is None and floor is None and (counted := _few_photons(tiles, most_floor)):
        return counted
    parts = [each[n : n + AT_ONCE] for each in tiles for n in range(0, len(each), AT_ONCE)]
    levels, variances = map(np.concatenate, zip(*map(_levels_and_variances, parts)))
    # Clipped and masked areas have no noise at all, and say nothing about the rest.
    live = variances > 0
    if live.sum() > len(live) / 8:
        levels, variances = levels[live], variances[live]
    logs = np.log(np.maximum(variances / QUIET_VARIANCE, LEAST_VARIANCE))
    darkest, middle = np.quantile(levels, (0.005, 0.5))

    def misfit(black: int, floor: int) -> tuple[float, Curve]:
        excess = logs - np.log(np.maximum(levels - black, 0) + max(floor, 1))
        fitted = quantile(excess, QUIET_SHARE)
        cost = np.maximum(QUIET_SHARE * (excess - fitted), (QUIET_SHARE - 1) * (excess - fitted))
        # A frame of one level fits any curve; the plainest has no offset and no floor.
        doubt = 0.002 * (black / (darkest + 1) + min(floor / (abs(middle - black) + 1), 1))
        return cost.mean() + doubt, Curve(black, floor, float(np.exp(fitted)))

    blacks = [int(darkest * (1 - n**2)) for n in np.linspace(1, 0.1, 14)]
    span = max(middle - (black or 0), 1)
    floors = [min(int(span * share) + 2, most_floor) for share in (1 / 256, 1 / 32, 1 / 4, 2)]
    best = min(
        misfit(level, least)
        for level in (set(blacks) if black is None else [black])
        for least in (set(floors) if floor is None else [floor])
    )[1]
    # No sensor reads with less noise than two electrons' worth.
    least = min(round(4 * best.gain), most_floor)
    return best._replace(floor=max(best.floor, least)) if floor is None else best


def checked(curve: Curve, planes: list[Plane], most_floor: int, least_gain: float) -> Curve:
    """The curve, unless structure or clipping has misled the tiles, or no code can resolve it.

    The fitted tables expect what tiles measure, which includes some of the scene's finest detail.
    """
    found, misfit = noise.measure_with_misfit(planes)
    some = np.concatenate([p[::5, ::5] for p in planes], axis=None)
    usual = max(float(np.median(some)), found.bias)
    variance = float(found.variance(usual))
    by_tiles = curve.gain * (max(usual - curve.black, 0) + curve.floor)
    agree = variance / AGREED < by_tiles < variance * AGREED
    if (agree and curve.gain >= least_gain) or misfit > MOST_MISFIT:
        return curve
    # Any origin gives the usual level its noise. A nearer one has a steeper curve, and finer codes.
    reach = min(variance / max(found.slope, least_gain), usual + most_floor)
    origin = min(usual - reach, found.bias - 4 * found.floor**0.5)
    floor = min(round(max(4 * found.slope, 2, -origin)), most_floor)
    black = max(round(origin + floor), 0)
    return Curve(black, floor, variance / max(usual - black + floor, 1))
