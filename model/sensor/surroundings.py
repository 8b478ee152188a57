"""Each sample against its 5x5 surroundings, in the samples' own linear units.

The square-root code is too coarse for this where the noise is only a step or two of a deep sample.

Optics blur every point alike. Along any axis, the logarithm of a Gaussian point spread function
(PSF) has the same second difference everywhere, wherever in a pixel the source lies. In quarter
octaves that *curvature* is 32 / FWHM ** 2, and a hot pixel's is far greater.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..operators.marks import quarter_octaves
from ..operators.tables import look_up
from ..operators.windows import Plane, distance
from ..options import USUAL_BITS, top_of
from .arithmetic import EXACT
from .mosaic import Tiling

#: The `noise` of a sensor whose full scale is one electron. It falls by 2 as that doubles.
ONE_ELECTRON = 40
#: The logarithms of one step of a sample, and of the least that a sigma counts as. Rounding makes
#: lower noise uneven.
ONE_STEP, MIN_SIGMA = 4, 6
#: Up to this sharpness, a scene has no detail as fine as a pixel.
SOFT = 1

# Heights are in quarter octaves above one sigma, so 4 is two sigmas and 8 is four.
#: Noise alone spreads the eight samples of the ring by no more than this.
PLAIN_RING = 9
#: A point source is measured if it is this high, and its neighbours this high.
BRIGHT, HALO = 16, 6
#: Noise and focus let a source's curvature pass the measured one by this much.
TOLERANCE = 3
#: The ring round a source, and round a lone outlier, spreads over this much less than its height.
SOURCE_MARGIN, ISOLATED = 4, 8
#: Beside a thin defect, the light is this much under its height, or no higher than `NO_HALO`.
THIN, NO_HALO = 12, 4
#: No height counts as more than this. On a line, the samples on both sides are within `LEVEL` of
#: it.
MAX_HEIGHT, LEVEL = 63, 4
#: In tenths of a pixel: the widest PSF that can be set, and the widest that is undersampled.
MAX_PSF, UNDERSAMPLED = 40, 18


@cache
def _logarithms(bits: int) -> Plane:
    return quarter_octaves(np.arange(1 << bits)).astype(np.int8)


def log_of(value: Plane, bits: int) -> Plane:
    """Quarter octaves of a value that is first limited to `bits` unsigned bits."""
    value = value.clip(0, top_of(bits))
    if bits > USUAL_BITS:
        high = log_of(value >> 8, bits - 8) + 4 * 8
        return np.where(value > top_of(USUAL_BITS), high, log_of(value, USUAL_BITS))
    return look_up(_logarithms(bits), value).astype(np.int16)


def psf_of(curvature: int) -> int:
    """A FWHM in tenths of a pixel."""
    return min(round(10 * (32 / max(curvature, 1)) ** 0.5), MAX_PSF)


def most_curvature(bayer: bool) -> int:
    """A peak with more cannot be told from a particle's hit. A mosaic's colours add some."""
    return 24 if bayer else 19


def curvature_limit(psf: int) -> int:
    """Whatever has less curvature than this may be a point source. With a `psf` of 0, nothing."""
    return psf and min(round(3200 / psf**2) + TOLERANCE + 1, 63)


def sigma_offset(noise: int, bits: int) -> int:
    """Added to the logarithm of a signal, this gives twice that of its sigma."""
    return 2 * (noise - ONE_ELECTRON) + 4 * bits + ONE_STEP + 1


def detail_taps(apart: int) -> tuple[int, ...]:
    """Four columns that share none with those `apart` to their left."""
    return {1: (-4, -2, 0, 2), 2: (-3, 0, 1, 4), 3: (-3, -2, -1, 3), 4: (-1, 0, 1, 2)}[apart]


class Surroundings:
    """The window of each sample. One that is known to be bad counts as full scale.

    The *ring* is the eight samples that are two away along the rows, columns and diagonals. In a
    mosaic they have the centre's colour, so with a `tiling` they are a whole tile away.
    """

    def __init__(
        self, samples: Plane, mask: Plane | None, bits: int, bayer: bool, tiling: Tiling | None
    ) -> None:
        self.bits, self.bayer, self.tiling = bits, bayer, tiling
        wide = samples.astype(np.int32)
        self.own = wide if mask is None else np.where(mask, top_of(bits), wide)
        self._window = tiling.window if tiling else lambda plane: EXACT.window(plane, 2)
        self.at = self._window(self.own)
        #: The rows and the columns to the ring, and those to a sample of the same colour.
        self.reach = down, across = tiling.mosaic.period if tiling else (2, 2)
        self.apart = self.reach if bayer else (1, 1)
        self.background = self.background_at(down, across)
        ring = [self.at(down * y, across * x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
        self.ring_low, self.ring_high = EXACT.least(*ring), EXACT.most(*ring)

    def background_at(self, y: int, x: int) -> Plane:
        """A middle one of the four samples at (±y, ±x), which no single defect can move."""
        return np.maximum(*(np.minimum(self.at(-y, side), self.at(y, side)) for side in (-x, x)))

    def halo(self) -> list[Plane]:
        """The left, right, upper and lower neighbours, each less a background of its own colour."""
        at, (down, across) = self.at, self.reach
        if self.tiling:
            grounds = [np.maximum(at(-down, x), at(down, x)) for x in (-1, 1)]
            grounds += [np.maximum(at(y, -across), at(y, across)) for y in (-1, 1)]
        elif self.bayer:
            grounds = [self.background_at(2, 1)] * 2 + [self.background_at(1, 2)] * 2
        else:
            grounds = [self.background] * 4
        return [a - b for a, b in zip((at(0, -1), at(0, 1), at(-1, 0), at(1, 0)), grounds)]

    def line(self, is_up: Plane) -> Plane:
        """The level that the ring reaches on both sides, along the row or else the column."""
        at, (down, across) = self.at, self.reach
        pairs = (at(0, -across), at(0, across)), (at(-down, 0), at(down, 0))
        ridge = np.maximum(*(np.minimum(*pair) for pair in pairs))
        return np.where(is_up, ridge, np.minimum(*(np.maximum(*pair) for pair in pairs)))

    def detail(self) -> Plane:
        """The least of four mixed differences that share no sample, so that defects drop out."""
        rows, columns = self.apart
        down = self._window(self.own - self.at(-rows, 0))
        mixed = EXACT.window(distance(down(0, 0), down(0, -columns)), 4)
        return EXACT.least(*(mixed(0, x) for x in detail_taps(columns)))

    def unlike_green(self) -> Plane:
        """It is low at a green pixel, which is like its diagonal neighbours and often brighter."""
        brighter = self.own > self.at(0, -1)
        return log_of(distance(self.own, self.at(-1, -1)), self.bits) - 4 * brighter


class Peak(NamedTuple):
    """A sample as a peak or a pit. Sizes are in quarter octaves above one sigma."""

    #: The logarithm of the noise at the level of the background.
    sigma: Plane
    is_up: Plane
    height: Plane
    #: Of the left, right, upper and lower neighbours, in the same direction; 0 at least.
    halo: list[Plane]
    #: From the least of the ring to its greatest.
    spread: Plane
    is_past_ring: Plane
    bayer: bool
    #: With a tiling: it is part of a row or column that is about as high.
    is_on_line: Plane | bool

    @classmethod
    def of(cls, near: Surroundings, origin: Any, offset: Any) -> "Peak":
        """`offset` is the `sigma_offset`, and the signal starts at `origin`."""
        bits, background = near.bits, near.background
        sigma = np.maximum(log_of(background - origin, bits) + offset >> 1, MIN_SIGMA)
        is_up = near.own >= background

        def above_noise(difference: Plane) -> Plane:
            return (log_of(EXACT.along(difference, is_up), bits) - sigma).clip(0, MAX_HEIGHT)

        height = above_noise(near.own - background)
        return cls(
            sigma,
            is_up,
            height,
            [above_noise(each) for each in near.halo()],
            log_of(near.ring_high - near.ring_low, bits) - sigma,
            (near.own > near.ring_high) | (near.own < near.ring_low),
            near.bayer,
            bool(near.tiling) and above_noise(near.line(is_up) - background) >= height - LEVEL,
        )

    @property
    def curvatures(self) -> tuple[Plane, Plane]:
        """The lesser and the greater of those along the row and the column."""
        left, right, above, below = self.halo
        across, down = 2 * self.height - left - right, 2 * self.height - above - below
        return np.minimum(across, down), np.maximum(across, down)

    @property
    def curvature(self) -> Plane:
        """A track is sharp along one axis. In a mosaic, so is a source that lacks one colour."""
        return self.curvatures[not self.bayer]

    def is_on_plain_ground(self, margin: int) -> Plane:
        return (self.spread <= PLAIN_RING) | (self.spread <= self.height - margin)

    def _across_axes(self, of_pair: Any, in_grey: Any, in_mosaic: Any) -> Plane:
        left, right, above, below = self.halo
        return (in_mosaic if self.bayer else in_grey)(of_pair(left, right), of_pair(above, below))

    @property
    def has_halo(self) -> Plane:
        return self._across_axes(np.minimum, np.minimum, np.maximum) >= HALO

    def _is_dark(self, beside: Plane) -> Plane:
        return beside <= np.maximum(self.height - THIN, NO_HALO)

    @property
    def is_single(self) -> Plane:
        """Whether next to no light lies on any of its four neighbours."""
        return self._is_dark(EXACT.most(*self.halo))

    @property
    def is_thin(self) -> Plane:
        """Whether that holds along one axis. In a mosaic it must hold along both."""
        return self._is_dark(self._across_axes(np.maximum, np.minimum, np.maximum))

    def may_be_source(self, limit: Any) -> Plane:
        """Whether it may be part of a point source, given the `curvature_limit`.

        An undersampled source can have almost any shape, and a bright one spills its charge.
        """
        is_round = self.has_halo & self.is_on_plain_ground(SOURCE_MARGIN)
        is_wide = self.curvature.clip(0, 63) < limit
        is_undersampled = limit >= curvature_limit(UNDERSAMPLED)
        is_defect = self.is_thin & self.is_past_ring & ~(self.is_up & is_wide)
        return np.where(is_undersampled, ~is_defect, self.is_up & is_wide & is_round)

    def source_curvature(self) -> Plane:
        """That of each bright, round and isolated peak, and 0 elsewhere."""
        is_top = self.is_up & (self.height >= EXACT.most(*self.halo)) & (self.height >= BRIGHT)
        # A track through a mosaic has a halo along one axis too, but none along the other.
        is_top = is_top & (self._across_axes(np.maximum, np.minimum, np.minimum) >= HALO)
        # A wide source lights its own ring.
        margin = self.curvature.clip(SOURCE_MARGIN, ISOLATED)
        is_source = is_top & self.has_halo & (self.spread <= self.height - margin)
        return np.where(
            is_source & (self.curvature <= most_curvature(self.bayer)), self.curvature, 0
        )

    def is_lone(self, height: Any, curvature: Any) -> Plane:
        """Whether it is a single outlier on plain ground, at least so high and so sharp."""
        is_sharp = (self.height >= height) & (self.curvatures[0] >= curvature)
        return is_sharp & self.is_past_ring & self.is_on_plain_ground(ISOLATED)
