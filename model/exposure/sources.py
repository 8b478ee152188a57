"""Whether a frame has point sources of its own, and how wide they are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane
from .criteria import COLOUR_TOLERANCE, MOST_HALO
from .spots import AXES, Spots, fwhm_of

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


class Sources(NamedTuple):
    """How many there are, and their width in pixels: the usual one, and that of the narrow ones."""

    total: int
    fwhm: float
    narrowest: float


def _shapes(spots: Spots) -> Plane:
    """For each peak with a halo: its score, that halo, and each axis's with -2 to 2 sigmas."""
    shapes = [spots.halo(*way, doubt) for doubt in (-2, -1, 0, 2) for way in AXES]
    haloed = spots.is_inside(1, 1) & (spots.mean_halo(-1.5) > 0.03) & (spots.score >= SEEN)
    clutter = np.minimum(spots.texture, spots.asymmetry * (1 + spots.bayer))
    score = np.minimum(spots.score, spots.peak / np.maximum(clutter, 1e-3))
    haloed &= spots.is_on_plain_ground(spots.peak) | (score >= BRIGHT)
    # Neither a saturated top nor the end of a track has a source's width.
    haloed &= ~spots.is_flat_topped
    haloed &= (spots.onward(2) < spots.peak / 4) | (np.min(shapes[4:6], axis=0) > MOST_HALO)
    usual = spots.diagonal_halo() if spots.bayer else np.mean(shapes[4:6], axis=0)
    return np.array([score, usual, *shapes])[:, haloed]


def among(peaks: Iterable[Spots], bayer: bool) -> Sources | None:
    shapes = np.hstack([np.zeros((10, 0)), *(_shapes(each) for each in peaks if each.sign > 0)])
    low, lowish, halos, high = shapes[2:].reshape(4, 2, -1)
    bright, tried = shapes[0] >= BRIGHT, HALOS[:, None, None]
    is_round = bright & (lowish.min(axis=0) > 0.06)
    fits = ((low < tried * ALIKE) & (high > tried / ALIKE)).all(axis=1)
    alike, alike_round = (each[each.sum(axis=1).argmax()] for each in (fits, fits & is_round))
    is_wide = is_round & (lowish.min(axis=0) > MOST_HALO)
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
    widths = (round(fwhm_of(np.clip(each, HALOS[0], HALOS[-1])), 1) for each in (usual, narrow))
    return Sources(int(own.sum()), *widths)
