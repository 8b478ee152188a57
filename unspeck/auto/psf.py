"""The point spread function (PSF): its width in a frame, and which peaks are narrower."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane

from .noise import Noise
from .peaks import AXES, DISTANCE, Spots, fwhm_of, halo_of, windows_at

#: Focus and seeing vary over a frame, so a true source may have this share of the usual halo.
TOLERANCE = 0.75
#: The halo of a source 2 pixels wide. A wider spot is always kept, whatever the others' width.
MAX_HALO = 0.47
#: In a mosaic, a source's own colour can leave its neighbours this share of what they would have.
COLOUR_TOLERANCE = 0.5
#: Across its narrow way, an oval source may have this share of its halo.
OVAL = 0.7
#: The sigmas by which noise may have lowered one neighbour, and each of four.
DOUBT, DOUBT_OF_FOUR = 1.5, 0.75
#: Faint sources are many, so more of them lose a neighbour by chance.
DOUBT_AMONG_SOURCES = 2
#: In sigmas: a peak that is worth a look, and one whose shape is plain to see.
SEEN, BRIGHT = 6, 15
#: The halos that are tried. Under the first, a source cannot be told from a hot pixel.
HALOS = np.arange(0.15, 0.95, 0.02)
NARROWEST = round(fwhm_of(HALOS[0]), 1)
#: Two halos are alike within this factor, beyond what the noise explains.
ALIKE = 1.2
#: Particles leave spots of many shapes. Under half of the bright ones are round, and under two
#: thirds of all have one width. Sources pass one of these shares.
MOSTLY_ROUND, MOSTLY_ALIKE = 0.55, 0.8
#: Among many hits, this many round spots are sources if this share of them have one width.
FEWEST_AMONG_HITS, ALL_ALIKE = 5, 0.87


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

    def narrower_than_psf(self, spots: Spots, is_new: bool = False) -> Plane:
        """A spot that `is_new` in a steady scene is under more suspicion, and gets less slack."""
        if self.no_point_sources:
            return spots.peak > 0
        limit = halo_of(self.fwhm) * TOLERANCE if self.fwhm else MAX_HALO
        limit = limit if is_new else min(limit, MAX_HALO)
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


class Sources(NamedTuple):
    """How many there are, and their width in pixels: the usual one, and that of the narrow ones.

    `score` is their usual height in sigmas.
    """

    total: int
    fwhm: float
    narrowest: float
    score: float


def _shapes(spots: Spots) -> Plane:
    """For each peak with a halo: its score, that halo, and each axis's with -2 to 2 sigmas."""
    shapes = [spots.halo(*way, doubt) for doubt in (-2, -1, 0, 2) for way in AXES]
    haloed = spots.is_inside(1, 1) & (spots.mean_halo(-1.5) > 0.03) & (spots.score >= SEEN)
    clutter = np.minimum(spots.texture, spots.asymmetry * (1 + spots.bayer))
    score = np.minimum(spots.score, spots.peak / np.maximum(clutter, 1e-3))
    haloed &= spots.is_on_plain_background(spots.peak) | (score >= BRIGHT)
    # Neither a saturated top nor the end of a track has a source's width.
    haloed &= ~spots.is_flat_topped
    haloed &= (spots.onward(2) < spots.peak / 4) | (np.min(shapes[4:6], axis=0) > MAX_HALO)
    usual = spots.diagonal_halo() if spots.bayer else np.mean(shapes[4:6], axis=0)
    return np.array([score, usual, *shapes])[:, haloed]


def sources_among(peaks: Iterable[Spots], bayer: bool) -> Sources | None:
    shapes = np.hstack([np.zeros((10, 0)), *(_shapes(each) for each in peaks if each.sign > 0)])
    low, lowish, halos, high = shapes[2:].reshape(4, 2, -1)
    bright, tried = shapes[0] >= BRIGHT, HALOS[:, None, None]
    is_round = bright & (lowish.min(axis=0) > 0.06)
    fits = ((low < tried * ALIKE) & (high > tried / ALIKE)).all(axis=1)
    alike, alike_round = (each[each.sum(axis=1).argmax()] for each in (fits, fits & is_round))
    is_wide = is_round & (lowish.min(axis=0) > MAX_HALO)
    if is_round.any() and (
        is_round.sum() >= MOSTLY_ROUND * bright.sum()
        or alike_round.sum() >= max(ALL_ALIKE * is_round.sum(), FEWEST_AMONG_HITS)
    ):
        own = alike_round if alike_round.sum() > is_round.sum() / 2 and not bayer else is_round
    elif is_wide.sum() >= max(FEWEST_AMONG_HITS, is_round.sum() / 3):
        own = is_wide
    elif alike.any() and alike.mean() >= MOSTLY_ALIKE:
        own = alike
    else:
        return None
    usual, narrow = np.median(shapes[1, own]), np.quantile(halos.min(axis=0)[own], 0.1)
    narrow /= COLOUR_TOLERANCE if bayer else 1
    narrow = min(narrow, usual)
    fwhm, least = (round(fwhm_of(np.clip(n, HALOS[0], HALOS[-1])), 1) for n in (usual, narrow))
    return Sources(int(own.sum()), fwhm, least, float(np.median(shapes[0, own])))
