"""The peak detector, and the shape of the light around each peak.

Optics blur every point alike. So along any line, the geometric mean of a sample's two neighbours
is at least some share of the sample, wherever in a pixel a source lies and however many overlap.
That share, the *halo*, is 0.2 for a Gaussian 1.3 pixels wide, 0.5 for one of 2, and 0 for a hot
pixel. All heights are above the background (`background`) that lies around the peak.
"""

import math
from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unspeck.model.filter import strips
from unspeck.model.operators.windows import Plane, pad, ranked

from .clusters import medians
from .noise import Noise

RADIUS = 4
#: This many windows stay in cache.
AT_ONCE = 4096

#: Plain background scatters by less than this many sigmas, or than this share of a spot on it.
PLAIN_GROUND, WINGS = 1.6, 0.03

#: A neighbour this many sigmas under the background is dead, and says nothing of a shape.
DEAD = 5
#: Four samples give the background only roughly, so the quick test is this many sigmas laxer.
SLACK = 1.1
#: Chance spreads three samples over less than this many sigmas.
CHANCE_SPREAD = 3
#: A peak is this many times as high as any line that leads from it.
CLEARANCE = 2
#: Texture counts as noise. Measured in so few samples, it comes out this much too high by chance.
TEXTURE_SCATTER = 1.3

OFFSETS = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]
DISTANCE = abs(OFFSETS).max(axis=0)
RING = DISTANCE >= RADIUS - 1
_PHASES = OFFSETS[0] % 2 * 2 + OFFSETS[1] % 2
AXES = (0, 1), (1, 0)


def halo_of(fwhm: float) -> float:
    return float(2 ** (-4 / fwhm**2))


def fwhm_of(halo: float) -> float:
    return math.sqrt(-4 / math.log2(halo))


def mirrored(indices: Plane, length: int) -> Plane:
    period = max(2 * length - 2, 1)
    return np.asarray(length - 1 - abs(indices % period - (length - 1)))


def windows_at(plane: Plane, places: Plane, radius: int, step: int = 1) -> Plane:
    """The mirrored windows round some flat indices, with shape (count, side, side)."""
    (height, width), reach = plane.shape, np.arange(-radius, radius + 1) * step
    y, x = np.divmod(places, width)
    is_cut = (np.minimum(y, height - 1 - y) < reach[-1]) | (
        np.minimum(x, width - 1 - x) < reach[-1]
    )
    if is_cut.all():
        windows = np.empty((len(places), len(reach), len(reach)), plane.dtype)
    else:
        view = sliding_window_view(plane, (2 * reach[-1] + 1,) * 2)[:, :, ::step, ::step]
        windows = view[
            (y - reach[-1]).clip(0, len(view) - 1), (x - reach[-1]).clip(0, view.shape[1] - 1)
        ]
    rows, columns = (mirrored(at[is_cut, None] + reach, n) for at, n in ((y, height), (x, width)))
    windows[is_cut] = plane[rows[:, :, None], columns[:, None]]
    return windows


def in_parts(places: Plane) -> Iterator[Plane]:
    """At least one part, so that the results can always be joined."""
    return (places[start : start + AT_ONCE] for start in range(0, max(len(places), 1), AT_ONCE))


class Spots:
    """The 9x9 windows round some flat indices of a plane. With a `sign` of -1, dark is high.

    By default the `background` is each colour's median in the window's two outer rings.
    """

    def __init__(
        self,
        plane: Plane,
        places: Plane,
        noise: Noise,
        bayer: bool,
        sign: int = 1,
        background: Plane | None = None,
    ) -> None:
        self.places, self.noise, self.bayer, self._shape = places, noise, bayer, plane.shape
        self.samples = windows_at(plane, places, RADIUS).astype(np.float32)
        if background is not None:
            self.background = windows_at(background, places, RADIUS)
        elif bayer:
            each = [medians(self.samples[:, RING & (phase == _PHASES)]) for phase in range(4)]
            self.background = np.stack(each, axis=1)[:, _PHASES]
        else:
            level = medians(self.samples[:, RING])
            self.background = np.broadcast_to(level[:, None, None], self.samples.shape)
        self.sign, self.heights = sign, sign * (self.samples - self.background)
        self.peak = self.at(0, 0)

    def only(self, chosen: Plane) -> "Spots":
        some = copy(self)
        vars(some).pop("_nearest", None)
        vars(some).update(
            {n: v[chosen] for n, v in vars(some).items() if isinstance(v, np.ndarray)}
        )
        return some

    def at(self, y: int, x: int) -> Plane:
        return np.asarray(self.heights[:, RADIUS + y, RADIUS + x])

    def sigma_at(self, y: int, x: int) -> Plane:
        place = np.s_[:, RADIUS + y, RADIUS + x]
        return self.noise.sigma(np.maximum(self.samples[place], self.background[place]))

    @cached_property
    def score(self) -> Plane:
        """The peak's height in sigmas."""
        own, background = (each[:, RADIUS, RADIUS] for each in (self.samples, self.background))
        return np.asarray(
            self.sign * (self.noise.in_sigmas(own) - self.noise.in_sigmas(background))
        )

    @cached_property
    def ring(self) -> Plane:
        """The heights of the 56 outermost samples, in order."""
        return np.sort(np.ascontiguousarray(self.heights[:, RING]), axis=1)

    @cached_property
    def texture(self) -> Plane:
        """The ring's scatter, as a sigma. A source that lies in a quarter of it does not count."""
        return np.asarray((self.ring[:, 41] - self.ring[:, 14]) / 1.3)

    @property
    def curvature(self) -> Plane:
        """As `texture`, but blind to a slope."""
        paired = (self.heights + self.heights[:, ::-1, ::-1])[:, RING]
        return np.asarray(medians(abs(paired - medians(paired)[:, None])) * 1.05)

    @property
    def asymmetry(self) -> Plane:
        """As `texture`, but blind to the wings of a round source."""
        paired = self.heights + self.heights[:, ::-1, ::-1]
        turned = abs(paired - np.rot90(paired, axes=(1, 2)))[:, RING]
        return np.asarray(medians(turned) * 0.74)

    @property
    def is_flat_topped(self) -> Plane:
        own = self.samples[:, DISTANCE == 0]
        return np.asarray((self.samples[:, DISTANCE == 1] == own).sum(axis=1) >= 3)

    def onward(self, rank: int) -> Plane:
        """The height of a line from the peak that has this many samples in the ring."""
        near = (self.heights[:, n == DISTANCE].max(axis=1, initial=0) for n in (1, 2))
        return np.asarray(np.minimum.reduce([*near, self.ring[:, -rank]]))

    def is_on_plain_background(self, top: Plane) -> Plane:
        """Whether there is nothing round a spot of this height but noise, and its own wings."""
        sigma = self.noise.sigma(self.background[:, DISTANCE <= 1].max(axis=1, initial=0))
        texture = np.minimum(self.texture, np.maximum(1.3 * self.curvature, self.texture / 4))
        return np.asarray(texture < np.maximum(PLAIN_GROUND * sigma, WINGS * top))

    def is_inside(self, y: int, x: int) -> Plane:
        """Whether the samples at this offset, and at its opposite, are in the plane."""
        rows, columns = np.divmod(self.places, self._shape[1])
        inside = (abs(y) <= rows) & (rows < self._shape[0] - abs(y))
        return np.asarray(inside & (abs(x) <= columns) & (columns < self._shape[1] - abs(x)))

    @cached_property
    def _nearest(self) -> dict[tuple[int, int], Plane]:
        """The four nearest heights. A dead sample says nothing, so the highest stands in for it."""
        near = {(n * y, n * x): self.at(n * y, n * x) for y, x in AXES for n in (-1, 1)}
        highest, sigma = np.maximum.reduce(list(near.values())), self.sigma_at(0, 1)
        dead = -DEAD * self.texture.clip(sigma, 2 * sigma)
        return {way: np.where(height < dead, highest, height) for way, height in near.items()}

    def _beside(self, y: int, x: int, doubt: float) -> Plane:
        return np.asarray(self._nearest[y, x] + doubt * self.sigma_at(y, x))

    def halo(self, y: int, x: int, doubt: float = 0) -> Plane:
        """Along one axis, with `doubt` sigmas added to both neighbours. Past an edge it is 1."""
        first, second = (np.maximum(self._beside(n * y, n * x, doubt), 0) for n in (-1, 1))
        share = np.sqrt(first * second) / np.maximum(self.peak, 1e-3)
        return np.where(self.is_inside(y, x), share, 1)

    def diagonal_halo(self) -> Plane:
        """As the corners give it, which in a mosaic are of a green peak's own colour."""
        corners = np.maximum(self.heights[:, DISTANCE == 1][:, [0, 2, 5, 7]], 0)
        return np.asarray(
            np.sqrt(corners / np.maximum(self.peak, 1e-3)[:, None]).prod(axis=1) ** 0.25
        )

    def mean_halo(self, doubt: float = 0) -> Plane:
        """The four nearest samples' mean share. It is never less than the halo, and less noisy."""
        total = np.add.reduce([self._beside(*way, doubt) for way in self._nearest])
        if self.bayer:
            # A source of one colour shows only on the diagonals, and a second hot pixel only once.
            total += sum(self.at(y, x) for y in (-1, 1) for x in (-1, 1))
            total -= self.heights[:, DISTANCE == 1].max(axis=1, initial=0) - self.sigma_at(0, 1)
        return np.asarray(total / 4 / np.maximum(self.peak, 1e-3))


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
                # In a mosaic the next sample has a background of its own.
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
