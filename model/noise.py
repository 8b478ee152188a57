"""Measures impulse noise by the samples that stand out from calm surroundings.

Whether a sample's four nearest neighbours agree does not depend on the sample itself, so the share
of such places at which it stands out follows the noise density and hardly the picture's detail.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .compiled.fused import compiles, fused
from .filter import strips
from .windows import Plane, window

#: In 8-bit steps: calm neighbours span less than the first; an odd sample is the second past them.
CALM_SPAN, ODD_GAP = 16, 32
#: Shares are compared as whole numbers over this.
SHARE_SCALE = 1024


class Census(NamedTuple):
    calm: int
    odd: int

    def exceeds(self, share: int) -> bool:
        """Whether over `share` in `SHARE_SCALE` of the calm places hold an odd sample."""
        return self.odd * SHARE_SCALE > self.calm * share


@fused()
def calm_and_odd(plane: Plane, shift: int, border: str) -> tuple[Plane, Plane]:
    """Where the four nearest neighbours agree, and where the sample also stands out from them."""
    plane = plane.astype(np.int32)
    north, west, east, south = window(plane, 3, border)[1::2]
    least = np.minimum(np.minimum(north, south), np.minimum(west, east))
    most = np.maximum(np.maximum(north, south), np.maximum(west, east))
    calm = most - least < CALM_SPAN << shift
    return calm, calm & (np.maximum(plane - most, least - plane) >= ODD_GAP << shift)


def census(planes: Iterable[Plane], shift: int, border: str) -> Census:
    calm_count = odd_count = 0
    for plane in planes:
        for _, padded, inner in strips(plane.shape, 1, compiled=compiles(plane.shape)):
            calm, odd = calm_and_odd(plane[padded], shift, border)
            calm_count += int(np.count_nonzero(calm[inner]))
            odd_count += int(np.count_nonzero(odd[inner]))
    return Census(calm_count, odd_count)
