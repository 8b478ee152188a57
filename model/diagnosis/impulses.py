"""Tells dense impulse noise from grain and speckle, by the shape of what a median leaves."""

from collections.abc import Sequence

import numpy as np

from ..operators.windows import Plane, window

#: About how many samples are looked at.
BUDGET = 1 << 17
#: The median residual over the 99th percentile. It is 0.25 for grain and 0.08 for speckle.
PEAKED = 0.04
#: The 30th percentile over the 90th, past which no picture is left under the noise.
FORMLESS = 0.26


def are_impulses(tiles: Sequence[Plane]) -> bool:
    """Impulses leave most samples exact, or else land as often at the far end as half way there."""
    parts = [tile[: max(BUDGET // len(tiles) // tile.shape[1], 16), :BUDGET] for tile in tiles]
    samples = np.concatenate(parts, axis=None)
    around = np.concatenate([np.median(window(p, 5, "reflect"), axis=0) for p in parts], axis=None)
    residuals = np.quantile(abs(samples - around), (0.3, 0.5, 0.9, 0.99))
    if residuals[0] > FORMLESS * residuals[2]:
        return False
    if residuals[1] < PEAKED * residuals[3]:
        return True
    low, high = np.quantile(samples, (0.001, 0.999))
    from_far_end = np.where(2 * around < low + high, high - samples, samples - low)
    # The ends themselves hold whatever was clipped.
    eighths, _ = np.histogram(from_far_end[from_far_end > 0], 8, (0, max(high - low, 1)))
    return bool(eighths[0] > 0.4 * eighths[2])
