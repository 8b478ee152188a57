"""Hot and dead pixels, small clusters and particle hits, by their noise and their shape."""

from collections.abc import Iterable

import numpy as np

from ..operators.windows import Plane
from .clusters import Clusters
from .criteria import Criteria
from .filling import medians_around
from .peaks import CLEARANCE, TEXTURE_SCATTER, peaks_in
from .spots import DISTANCE, OFFSETS, RADIUS, RING, Spots

#: With no filter's vote beside it, a peak must be this many sigmas high: 3 in a million are.
LEAST_SIGMA = 4.5
#: A sample beside a hit is part of it from this many sigmas.
PART = 2.5
#: Outwards, a hit's rim falls to less than this share of itself. A source beside it does not.
STEEP = 0.3
#: A line of the scene that crosses the window stays under this many times its height in the ring.
ABOVE_A_LINE = 1.25


def _grown(own: Plane) -> Plane:
    wide = np.pad(own, ((0, 0), (1, 1), (1, 1)))
    tall = wide[:, :-2] | wide[:, 1:-1] | wide[:, 2:]
    return np.asarray(tall[:, :, :-2] | tall[:, :, 1:-1] | tall[:, :, 2:])


def _extents(spots: Spots, is_hit: Plane, criteria: Criteria) -> Plane:
    """For each hit, which samples of its window it covers."""
    heights, ground = spots.heights[is_hit], spots.ground[is_hit]
    sigmas = np.maximum(
        criteria.noise.sigma(ground), spots.texture[is_hit, None, None] / TEXTURE_SCATTER
    )
    raised = heights > np.maximum(PART * sigmas, ABOVE_A_LINE * spots.ring[is_hit, -4, None, None])
    if criteria.fwhm:
        rows, columns = (OFFSETS + np.sign(OFFSETS)).clip(-RADIUS, RADIUS) + RADIUS
        beyond = heights[:, rows, columns]
        raised &= (beyond < STEEP * heights + sigmas) & (heights > (PART + 1) * sigmas)
    # On texture, only a second defect stands out for certain.
    raised &= spots.is_on_plain_ground(0 * spots.peak)[is_hit, None, None] | (
        heights > 2 * LEAST_SIGMA * sigmas
    )
    own = np.broadcast_to(DISTANCE == 0, heights.shape)
    for _ in range(RADIUS - 2):
        own = own | (_grown(own) & raised & ~RING)
    return own


def are_hits(spots: Spots, criteria: Criteria) -> Plane:
    is_hit = (spots.score >= max(criteria.sigma, LEAST_SIGMA)) & criteria.too_sharp(spots)
    if criteria.fwhm:
        is_hit &= spots.peak >= CLEARANCE * spots.onward(2)  # not the tip of a source's spill
    else:  # with no sources to go by, detail may be as sharp as any hit
        is_hit &= spots.is_on_plain_ground(spots.peak)
    return np.asarray(is_hit & criteria.stand_clear(spots.places, spots.peak))


def among(peaks: Iterable[Spots], shape: tuple[int, ...], criteria: Criteria) -> Plane:
    found = np.zeros(shape, bool)
    for spots in peaks:
        is_hit = are_hits(spots, criteria)
        number, y, x = np.nonzero(_extents(spots, is_hit, criteria))
        rows, columns = np.divmod(spots.places[is_hit][number], shape[1])
        rows, columns = rows + y - RADIUS, columns + x - RADIUS
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        found[rows[inside], columns[inside]] = True
    return found


def find(plane: Plane, bayer: bool, criteria: Criteria) -> Plane:
    peaks = peaks_in(plane, criteria.noise, bayer, max(criteria.sigma, LEAST_SIGMA))
    return among(peaks, plane.shape, criteria)


def mend(before: Plane, after: Plane, bayer: bool, criteria: Criteria) -> Plane:
    """Fill, in `after`, the hits that a filter has left. Returns their flat indices."""
    # Among sources, what a filter leaves of a hit may be a source that lay under it.
    found = find(after if criteria.fwhm else before, bayer, criteria)
    places = np.flatnonzero(found)
    values = medians_around(after, found, places, bayer)
    now, due = map(criteria.noise.in_sigmas, (after.take(places), values))
    clusters = Clusters.of(places, before.shape[1])
    # Where a filter has done most of the work, its own estimate is the better one.
    left = clusters.max(abs(now - due)) > PART + 1
    left &= abs(now - due) > 1
    after.put(places[left], values[left])
    return places[left]
