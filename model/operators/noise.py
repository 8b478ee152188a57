"""Measures impulse noise by the samples that stand out from flat surroundings.

Whether a sample's four nearest neighbours agree does not depend on the sample itself, so the share
of such places at which it stands out follows the noise density and hardly the picture's detail.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..compiled.fused import compiles, fused
from ..filter import strips
from .windows import Plane, window

#: In 8-bit steps: flat neighbours span less than the first; an outlier is the second past them.
FLAT_SPAN, OUTLIER_GAP = 16, 32
#: Shares are compared as whole numbers over this.
SHARE_SCALE = 1024


class OutlierCount(NamedTuple):
    flat: int
    outliers: int

    def exceeds(self, share: int) -> bool:
        """Whether over `share` in `SHARE_SCALE` of the flat places hold an outlier."""
        return self.outliers * SHARE_SCALE > self.flat * share


@fused()
def flat_and_outlying(plane: Plane, shift: int, border: str) -> tuple[Plane, Plane]:
    """Where the four nearest neighbours agree, and where the sample also stands out from them."""
    plane = plane.astype(np.int32)
    north, west, east, south = window(plane, 3, border)[1::2]
    least = np.minimum(np.minimum(north, south), np.minimum(west, east))
    most = np.maximum(np.maximum(north, south), np.maximum(west, east))
    flat = most - least < FLAT_SPAN << shift
    return flat, flat & (np.maximum(plane - most, least - plane) >= OUTLIER_GAP << shift)


def count_outliers(planes: Iterable[Plane], shift: int, border: str) -> OutlierCount:
    flat_count = outlier_count = 0
    for plane in planes:
        for _, padded, inner in strips(plane.shape, 1, compiled=compiles(plane.shape)):
            flat, outliers = flat_and_outlying(plane[padded], shift, border)
            flat_count += int(np.count_nonzero(flat[inner]))
            outlier_count += int(np.count_nonzero(outliers[inner]))
    return OutlierCount(flat_count, outlier_count)
