"""The smallest datapath: one fixed rule for single pixels, on the samples as they are."""

import numpy as np

from ..operators.windows import Plane
from .arithmetic import EXACT
from .mosaic import Mosaic, Tiling, corner_of

#: Defects are sought in this many top bits. Deep samples, which may use little of their range,
#: lose no more than `MAX_DROPPED` low ones.
KEPT_BITS, MAX_DROPPED = 7, 5
#: A defect passes its ring by the ring's spread and its level, less these many low bits of each,
#: and by two to the power of the last.
SPREAD_SHIFT, LEVEL_SHIFT, MARGIN_BITS = 2, 4, 2


def mosaic_for(bayer: bool) -> Mosaic:
    """Bayer's two greens count as two colours, so that every position has the same neighbours."""
    return Mosaic(("AB", "CD") if bayer else ("A",))


def dropped_bits(bits: int) -> int:
    return min(bits - KEPT_BITS, MAX_DROPPED)


def _is_defect(samples: Plane, across: Plane, tiling: Tiling) -> Plane:
    at = tiling.window(samples)
    ring, up = tiling.ring(at), samples > across
    low, high = EXACT.least(*ring), EXACT.most(*ring)
    # Light that makes a peak falls on the pixels above and below it too.
    beside, apart = tiling.window(at(-1, 0) + at(1, 0)), tiling.mosaic.period[1]
    halo = EXACT.along(2 * beside(0, 0) - beside(0, -apart) - beside(0, apart), up)
    least = (high - low >> SPREAD_SHIFT) + (high >> LEVEL_SHIFT) + np.maximum(halo, 0)
    return EXACT.along(samples - np.where(up, high, low), up) >= least + (1 << MARGIN_BITS)


def correct(
    samples: Plane, mask: Plane | None, tiling: Tiling, bits: int, detect: bool
) -> tuple[Plane, Plane]:
    """The result, and the samples that are replaced. One with no good neighbour stays."""
    own, known_bad = (
        samples.astype(np.int32),
        np.zeros_like(samples, bool) if mask is None else mask,
    )
    at, bad, corner = tiling.window(own), tiling.window(known_bad), corner_of(tiling.mosaic)
    (left, right, above, below), spoilt = tiling.cross(at), tiling.cross(bad)
    no_across, no_down = spoilt[0] | spoilt[1], spoilt[2] | spoilt[3]
    across, flags, shift = left + right >> 1, known_bad, dropped_bits(bits)
    if detect:
        flags = flags | _is_defect(own >> shift, across >> shift, tiling)
    flags = flags & ~(no_across & no_down & tiling.pick(bad, corner))
    replacement = np.where(
        no_across, np.where(no_down, tiling.pick(at, corner), above + below >> 1), across
    )
    return np.where(flags, replacement, own).astype(samples.dtype), flags
