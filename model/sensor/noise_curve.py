"""Measures a sensor's noise against its signal, the photon transfer curve, as a frame goes by.

The variance of a sample is `gain * (level - black + floor)`. The finest detail is summed over runs
of samples. Texture only adds to a run's sum, so the curve goes under all but the quietest runs:

1. The darkest place of the frame gives the black level.
2. The quietest runs give the least variance, and those that are quietest for their level above
   black give the gain. The ratio of the two is the floor.
3. With that black level and floor, the quietest runs give the `noise` setting.

Each step uses what the one before it found in the frame before.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..operators.marks import quarter_octaves
from ..operators.windows import Plane
from ..options import top_of
from .arithmetic import log_code
from .mosaic import TILING_LIMITS, Mosaic, Tiling
from .surroundings import ONE_ELECTRON, ONE_STEP, Surroundings

#: A run has this many samples in raster order, and goes on past the end of a line.
RUN_BITS = 6
RUN = 1 << RUN_BITS
#: The quietest runs, the quiet ones and the busy ones are one in two to the power of these.
QUIETEST, QUIET, BUSY = 5, 3, 2
#: A core clears its histograms after reset, and so leaves out this many runs of its first frame.
CLEARING = 13
#: A level with this many leading ones may be clipped.
WHITE_BITS = 3
#: The histograms' sizes.
LEVELS, NOISES = 32, 48
MIN_NOISE, MAX_NOISE = -16, 31
#: `quarter_octaves` of a run's sum, where sigma is one step.
QUIET_SUM = 24
#: Chance puts the quiet runs this many eighths of an octave under the others.
QUIET_BIAS = 3
#: The *depth* is the logarithm of how far under the darkest level the curve starts.
DEPTH_BITS = 7
#: In quarter octaves, the least depth over one sigma.
OVER_SIGMA = 8
#: The levels are too close together to show the depth if their span is within this of its estimate.
NARROW = 4
#: It is then raised by this much, or to this much over one variance, but not past zero. Further
#: still, the codes would be too coarse.
OVER_RATIO, OVER_VARIANCE = 4, 8
#: Noise alone puts the busy runs about two quarter octaves over the quiet ones.
SMOOTH = 3
#: A gain of one in quarter octaves, shifted so that no gain is negative.
UNIT_GAIN = 64
#: What turns `Runs._twice_normalised` into a gain on that scale.
GAIN_OFFSET = UNIT_GAIN - 2 * QUIET_SUM + ONE_STEP


def noise_offset(bits: int) -> int:
    """What turns `Runs._twice_normalised` into twice a bin of the noise's histogram."""
    return 2 * (ONE_ELECTRON - MIN_NOISE - QUIET_SUM) - 4 * bits + ONE_STEP + QUIET_BIAS


def given_gain(noise: int, bits: int) -> int:
    return 2 * (noise - ONE_ELECTRON) + 4 * bits + UNIT_GAIN - ONE_STEP


def most_floor(bits: int) -> int:
    return top_of(bits - 4)


def low_quantile(values: Plane, share_bits: int) -> int:
    """The least value that one in `2 ** share_bits` of them do not pass."""
    return int(np.searchsorted(np.bincount(values).cumsum() << share_bits, len(values)))


def signal_of(log: int, bits: int) -> int:
    """The inverse of `quarter_octaves`, limited to `bits` bits."""
    return min(4 + log % 4 << log // 4 >> 3, top_of(bits))


def black_and_floor(darkest: int, depth: int, bits: int) -> tuple[int, int]:
    """For a curve that starts `depth`, a logarithm, under the darkest level.

    The darkest level's own logarithm stands for a start at zero. What the floor's range cannot
    hold comes off the black level.
    """
    below = darkest if depth == log_code(darkest) else signal_of(depth, bits)
    floor = min(below, most_floor(bits))
    return max(darkest - below + floor, 0), floor


@fused(**TILING_LIMITS)
def _each_sample(
    samples: Plane,
    mask: Plane | None,
    bits: int,
    bayer: bool,
    mosaic: Mosaic | None = None,
    position: Any = None,
    outside: Any = None,
) -> tuple[Plane, ...]:
    near = Surroundings(samples, mask, bits, bayer, mosaic and Tiling(mosaic, position, outside))
    return (
        np.minimum(near.detail(), top_of(bits)).astype(samples.dtype),
        # Noise grows as the root of the level, so by their mean, mixed levels would seem quiet.
        near.ring_low.astype(samples.dtype),
        near.ring_low == near.ring_high,
        np.maximum(near.ring_high, near.own).astype(samples.dtype),
        near.unlike_green().astype(np.int8),
    )


class Runs(NamedTuple):
    """What a frame shows of its noise and its colours, whatever the settings are.

    Attributes
    ----------
    number, detail, level
        For each run that shows the noise: its place, the logarithm of its detail, and its level.
    darkest
        The least level, other than 0, that no sample of some ring and its centre passes.
    starts_green
        Whether a mosaic's first pixel is green.
    """

    number: Plane
    detail: Plane
    level: Plane
    darkest: int
    starts_green: bool
    bits: int

    @classmethod
    def of(
        cls,
        planes: list[Plane],
        mask: Plane | None,
        bits: int,
        bayer: bool,
        tiling: Tiling | None = None,
    ) -> "Runs":
        """Of three channels only green shows the noise, but any may hold the darkest place."""
        darkest = top_of(bits)
        for number, plane in enumerate(planes):
            found = _each_sample(np.ascontiguousarray(plane), mask, bits, bayer, *tiling or ())
            details, levels, is_flat, brightest, unlike = found
            brightest -= 1  # 0 wraps round to the top
            darkest = min(darkest, int(brightest.min()) + 1)
            if number == (len(planes) == 3):
                fair = _fair_runs(details, levels, is_flat, bits)
                phases = [unlike[y::2, x::2].sum(dtype=np.int64) for y in (0, 1) for x in (0, 1)]
        return cls(*fair, darkest, bool(phases[0] + phases[3] < phases[1] + phases[2]), bits)

    def from_run(self, first: int) -> "Runs":
        kept = slice(np.searchsorted(self.number, first), None)
        return self._replace(
            number=self.number[kept], detail=self.detail[kept], level=self.level[kept]
        )

    def _signal(self, origin: int) -> Plane:
        return quarter_octaves((self.level - origin).clip(0, top_of(self.bits)))

    def _twice_normalised(self, origin: int) -> Plane:
        """Twice the logarithm of each run's detail over the root of its signal."""
        return 2 * self.detail - self._signal(origin)

    def noise(self, origin: int) -> tuple[int, bool]:
        """The `noise` setting for a curve that starts at `origin`, and whether the frame is smooth.

        It is if most of its runs are about as quiet as that.
        """
        found = (self._twice_normalised(origin) + noise_offset(self.bits) >> 1).clip(0, NOISES - 1)
        quiet, busy = (
            low_quantile(found, QUIET),
            NOISES - 1 - low_quantile(NOISES - 1 - found, BUSY),
        )
        return quiet + MIN_NOISE, busy - quiet <= SMOOTH

    def depth(self, darkest: int, black: int | None, noise: int | None) -> int:
        """A `black` or a `noise` that is given stands in for its measurement."""
        # The least sigma is in half octaves, and a gain in whole ones.
        sigmas = self.detail - QUIET_SUM + ONE_STEP >> 1
        least = 2 * low_quantile(sigmas.clip(0, LEVELS - 1), QUIETEST)
        start = darkest if black is None else black
        gains = self._twice_normalised(start) + GAIN_OFFSET >> 2
        gain = 4 * low_quantile(gains.clip(0, LEVELS - 1), QUIET)
        gain = gain if noise is None else given_gain(noise, self.bits)
        ratio = 2 * least + UNIT_GAIN - ONE_STEP - gain
        depth = max(ratio, least + OVER_SIGMA)
        span = 2 * low_quantile(np.minimum(self._signal(start) >> 1, LEVELS - 1), 1)
        if black is None and noise is None and ratio + NARROW >= span:
            # The ratio never passes the span of the levels. If it comes near, they fit almost any
            # curve, and the likeliest one starts at zero.
            raised = max(ratio + OVER_RATIO, 2 * least + OVER_VARIANCE)
            depth = max(depth, min(raised, log_code(darkest)))
        return min(depth, top_of(DEPTH_BITS))


def _fair_runs(
    detail: Plane, level: Plane, is_flat: Plane, bits: int
) -> tuple[Plane, Plane, Plane]:
    """Clipped and blanked areas hide the noise, and so does the mirror above the second row."""

    def runs(plane: Plane) -> Plane:
        return plane.ravel()[: plane.size // RUN * RUN].reshape(-1, RUN)

    is_flat[:2] = True
    details, levels = (runs(each).sum(axis=1, dtype=np.int32) for each in (detail, level))
    levels >>= RUN_BITS
    is_fair = ~runs(is_flat).any(axis=1) & (levels >> bits - WHITE_BITS != top_of(WHITE_BITS))
    return (
        np.flatnonzero(is_fair),
        quarter_octaves(details[is_fair].astype(np.int64)),
        levels[is_fair],
    )
