"""What a sample must fail to count as damaged."""

from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane
from .noise import Noise
from .spots import AXES, DISTANCE, Spots, halo_of, windows_at

#: Focus and seeing vary over a frame, so a true source may have this share of the usual halo.
TOLERANCE = 0.75
#: The halo of a source 2 pixels wide. A wider spot is always kept, whatever the others' width.
MOST_HALO = 0.47
#: In a mosaic, a source's own colour can leave its neighbours this share of what they would have.
COLOUR_TOLERANCE = 0.5
#: Across its narrow way, an oval source may have this share of its halo.
OVAL = 0.7
#: The sigmas by which noise may have lowered one neighbour, and each of four.
DOUBT, DOUBT_OF_FOUR = 1.5, 0.75
#: Faint sources are many, so more of them lose a neighbour by chance.
DOUBT_AMONG_SOURCES = 2


class Criteria(NamedTuple):
    """A defect is `sigma` sigmas high, and sharper than the scene's point sources.

    Parameters
    ----------
    fwhm
        Their width in pixels, if the scene is known to have some.
    no_point_sources
        It is known to have none, so a defect may have any shape.
    variances
        Each sample's own, if the file has them.
    """

    noise: Noise
    sigma: float
    fwhm: float | None = None
    no_point_sources: bool = False
    variances: Plane | None = None

    def stand_clear(self, places: Plane, heights: Plane) -> Plane:
        """Whether heights pass the stated variances. A hit raises its own, so all near it vote."""
        if self.variances is None:
            return np.ones(len(places), bool)
        near = np.median(windows_at(self.variances, places, 2).reshape(-1, 25), axis=1)
        return np.asarray(heights.astype(np.float32) ** 2 >= self.sigma**2 * near)

    def too_sharp(self, spots: Spots, is_new: bool = False) -> Plane:
        """A spot that `is_new` in a steady scene is under more suspicion, and gets less slack."""
        if self.no_point_sources:
            return spots.peak > 0
        limit = halo_of(self.fwhm) * TOLERANCE if self.fwhm else MOST_HALO
        limit = limit if is_new else min(limit, MOST_HALO)
        oval = 1 if is_new and not self.fwhm else OVAL
        limit *= COLOUR_TOLERANCE if spots.bayer else 1
        each = [spots.halo(*way, DOUBT_AMONG_SOURCES if self.fwhm else DOUBT) for way in AXES]
        # In a mosaic, the two axes cross different colours, and a source may lack one.
        is_thin = (np.maximum if spots.bayer else np.minimum)(*each) < limit * oval
        least = spots.heights[:, DISTANCE == 1][:, [1, 3, 4, 6]].min(axis=1, initial=np.inf)
        is_thin |= spots.is_flat_topped & (least < spots.peak / 50 + 2 * spots.sigma_at(0, 1))
        # A source that lies just past an edge shows only one side of itself.
        mean = spots.mean_halo(DOUBT_OF_FOUR) * np.where(spots.is_inside(1, 1), 1, 4)
        return np.asarray((is_thin | (mean < limit)) & (spots.peak > 2 * spots.sigma_at(0, 0)))
