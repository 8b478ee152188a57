"""A sensor's noise against its signal, the photon transfer curve, and how one frame shows it."""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane, ranked

from .clusters import quantile

#: More 3x3 windows than this add time and no accuracy.
MAX_WINDOWS = 1 << 15
#: The windows are sorted by level into at most this many groups, of at least this size.
GROUPS, MIN_GROUP = 24, 150
#: Detail only adds variance, so the curve runs under all but this share of the groups.
QUIET_SHARE = 0.3
#: In a frame with no noise, a step of one is still no defect.
MIN_VARIANCE = 0.25
#: Noise is clipped if this share of the samples that have any lie at the least value.
CLIPPED_SHARE = 0.03
#: The squares of a second difference's taps, as shares.
WEIGHTS = np.array([1, 4, 1], np.float32) / 6
#: Clipped noise with less variance than this is that of a few counts.
FEW_COUNTS = 4


class Noise(NamedTuple):
    """A sample's variance is `floor + slope * (level - bias)`, and `floor` below the bias."""

    bias: float
    floor: float
    slope: float

    def variance(self, levels: Plane | float) -> Plane:
        return np.asarray(self.floor + self.slope * np.maximum(levels - np.float32(self.bias), 0))

    def sigma(self, levels: Plane | float) -> Plane:
        return np.sqrt(self.variance(levels))

    def in_sigmas(self, levels: Plane) -> Plane:
        """Levels on a scale whose sigma is 1 everywhere, and on which counts are not skewed."""
        if levels.dtype.kind == "u":
            return _table(self).take(levels)
        mean_sigma = (self.sigma(levels) + np.float32(self.floor**0.5)) / 2
        return np.asarray((levels - np.float32(self.bias)) / mean_sigma)

    def scaled(self, factor: float) -> "Noise":
        """With every sigma this many times as large."""
        return Noise(self.bias, self.floor * factor**2, self.slope * factor**2)


@lru_cache(maxsize=4)
def _table(noise: Noise) -> Plane:
    return noise.in_sigmas(np.arange(1 << 16, dtype=np.float32))


def _windows(planes: Sequence[Plane]) -> Plane:
    """3x3 windows from all over some planes, with shape (3, 3, count)."""
    found = []
    for plane in planes:
        if min(plane.shape) >= 3:
            step = max(int(np.sqrt(plane.size * len(planes) / MAX_WINDOWS) + 0.9), 1)
            view = np.lib.stride_tricks.sliding_window_view(plane, (3, 3))[::step, ::step]
            found.append(view.transpose(2, 3, 0, 1).reshape(3, 3, -1))
    return np.concatenate([np.zeros((3, 3, 0), np.float32), *found], axis=2, dtype=np.float32)


def _variance(details: Plane) -> float:
    """Without the outliers. It starts high, since coarse steps can make the median 0."""
    squares = details**2
    variance = max(2.2 * float(quantile(squares, 0.5)), 0.6 * float(quantile(squares, 0.8)))
    for _ in range(3):
        variance = 1.03 * float(squares[squares <= max(9 * variance, 1)].mean())
    return variance


def _clipped_variance(windows: Plane, least: float) -> float:
    """From the upper side of the noise, where its lower side is cut off; or else 0."""
    at_least = windows.reshape(9, -1) == least
    if at_least.mean() < CLIPPED_SHARE:
        return 0
    # A window that touches the least value is near it, whatever its centre holds.
    centres = windows[1, 1][at_least[[0, 1, 2, 3, 5, 6, 7, 8]].any(axis=0)]
    share = float(np.mean(centres == least))
    low = max(share + 0.02, 0.5)
    # Clipped noise is scattered. The samples of a black border or a shadow lie together.
    sides = [np.mean(at_least[n][at_least[4]]) for n in (1, 3)] if at_least[4].any() else [1]
    if centres.size < MIN_GROUP or low > 0.93 or max(sides) > share + 0.15:
        return 0
    high = 1 - (1 - low) / 5
    span = NormalDist().inv_cdf(high) - NormalDist().inv_cdf(low)
    return float((quantile(centres, high) - quantile(centres, low)) / span) ** 2


def _groups(windows: Plane) -> tuple[Plane, Plane]:
    """The level and the variance of each group of windows."""
    rows = ranked(windows)
    levels = ranked([np.maximum.reduce(rows[0]), ranked(rows[1])[1], np.minimum.reduce(rows[2])])[1]
    # Shading, and lines along either axis, cancel in each of these. In noise they are independent,
    # so the windows in which three show no detail give an unbiased fourth.
    first, second = windows[2] - windows[0], windows[0] + windows[2] - 2 * windows[1]
    details = (second[0] + second[2] - 2 * second[1]) / 6
    others = (first[2] - first[0]) ** 2 / 4 + (second[2] - second[0]) ** 2 / 12
    others += (first[0] + first[2] - 2 * first[1]) ** 2 / 12
    # The level that the detail's variance goes by, unless a defect has raised it.
    means = np.tensordot(np.outer(WEIGHTS, WEIGHTS), windows, 2) - details / 6
    spans = np.maximum(rows[1].max(0) - rows[1].min(0), 1)
    levels = means.clip(levels - spans, levels + spans)
    order = np.argsort(
        (levels * (65535 / max(levels.max(), 1))).clip(0).astype(np.uint16), kind="stable"
    )
    count = int(np.clip(order.size // MIN_GROUP, 1, GROUPS))
    ends = [order.size * n // count for n in range(1, count)]
    # The few bright places, such as stars, hold all there is to know of the slope.
    rest = order.size // count // 3
    while rest >= MIN_GROUP:
        ends.append(order.size - rest)
        rest //= 3
    found = []
    for group in np.split(order, ends):
        limit = max(float(quantile(others[group], 0.5)), 4)
        quiet = group[others[group] <= limit]
        found.append((levels[quiet].mean(), _variance(details[quiet])))
    return tuple(np.transpose(found))


def measure(planes: Sequence[Plane]) -> Noise:
    """The noise of some planes of one colour each."""
    windows = _windows(planes)
    if not windows.size:
        return Noise(0, MIN_VARIANCE, 0)
    # Masked and saturated areas have no noise at all, and say nothing about the rest.
    least, spans = float(windows.min()), np.ptp(windows, axis=(0, 1))
    stuck = [np.ptp(side, axis=0) == 0 for side in (*windows[::2], *windows.swapaxes(0, 1)[::2])]
    live = ~np.any(stuck, axis=0)
    if live.any() and quantile(spans[live], 0.25) > 8:
        windows = windows[..., live]
    levels, variances = _groups(windows)
    clipped = _clipped_variance(windows, least)
    variances = np.maximum(variances, max(clipped, MIN_VARIANCE))
    noise = _fitted(levels, variances)
    # A few counts have a long tail, which levels so close together do not show.
    if (
        noise.floor < FEW_COUNTS
        and np.mean(windows[1, 1] == 0) > CLIPPED_SHARE
        and levels[len(levels) // 2] < 2 * FEW_COUNTS
    ):
        return noise._replace(slope=max(noise.slope, 1))
    return noise


def stated_by(plane: Plane, variances: Plane) -> Noise | None:
    """The curve under a plane of variances, if it has any that can be used."""
    step = plane.size // MAX_WINDOWS | 1
    levels, variances = plane.ravel()[::step].astype(np.float32), variances.ravel()[::step]
    usable = np.flatnonzero(np.isfinite(variances) & (variances > 0))
    if not usable.size:
        return None
    groups = np.array_split(usable[np.argsort(levels[usable])], min(GROUPS, usable.size))
    found = [(np.median(levels[each]), np.quantile(variances[each], 0.1)) for each in groups]
    return _fitted(*np.maximum(found, (0, MIN_VARIANCE)).T)


def _fitted(levels: Plane, variances: Plane) -> Noise:
    """The line that runs under most of the groups."""
    darkest, middle = float(levels.min()), float(np.median(levels))
    sigma = float(np.sqrt(np.quantile(variances, QUIET_SHARE)))
    # How far below the darkest level the variance would reach 0.
    depths = sigma * np.geomspace(0.3, 3000, 64)[:, None]
    excess = np.log(variances) - np.log(levels - darkest + depths)
    fitted = np.quantile(excess, QUIET_SHARE, axis=1)
    misfit = excess - fitted[:, None]
    cost = np.maximum(QUIET_SHARE * np.minimum(misfit, 1), (QUIET_SHARE - 1) * misfit).mean(axis=1)
    # A frame of one level fits any line; the plainest is shot noise from a level of 0.
    doubt = 0.01 * abs(np.log((middle - darkest + depths[:, 0]) / max(middle, sigma)))
    best = np.argmin(cost + doubt)
    slope = float(np.exp(fitted[best]))
    floor = max(slope * depths[best, 0], float(variances.min()))
    bias = darkest + floor / slope - depths[best, 0]
    return Noise(*(float(f"{n:.{digits}g}") for n, digits in ((bias, 5), (floor, 3), (slope, 3))))
