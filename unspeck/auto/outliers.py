"""Hot and dead pixels, small clusters and particle hits, found by their noise and their shape."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane

from .clusters import Clusters
from .noise import measure
from .peaks import (
    AXES,
    CLEARANCE,
    DISTANCE,
    OFFSETS,
    RADIUS,
    RING,
    TEXTURE_SCATTER,
    Spots,
    halo_of,
    in_parts,
    peaks_in,
    windows_at,
)
from .psf import Criteria, Sources

#: With no filter's vote beside it, a peak must be this many sigmas high: 3 in a million are.
MIN_SIGMA = 4.5
#: A sample beside a hit is part of it from this many sigmas.
PART = 2.5
#: Outwards, a hit's rim falls to less than this share of itself. A source beside it does not.
STEEP = 0.3
#: A line of the scene that crosses the window stays under this many times its height in the ring.
ABOVE_A_LINE = 1.25
#: In sigmas of the noise or the texture: a peak whose shape is plain to see.
DISTINCT = 10
#: Beyond what noise explains, each neighbour of a lone outlier holds at most the first share of
#: its height, and their mean the second.
LONE_NEIGHBOUR, LONE_HALO = 0.05, 0.02
#: The halo of a source 1.5 pixels wide. A narrower peak could be taken for a defect.
NARROW = 0.3
#: Lone outliers are a kind of their own if they are this share of the narrow peaks, and so are
#: unresolved peaks if there is one for this many point sources.
MOSTLY_LONE, SOURCES_A_HIT = 0.4, 30
#: In levels: a lower speck or dot may be the picture's, where there is next to no noise.
MIN_HEIGHT = 24
#: At most this share of a coloured dot is in the other channels.
LEAK = 0.25
#: A wider window is tried, up to this radius, unless it holds this many good samples.
WIDEST_FILL, FEWEST_GOOD = 4, 3


def _grown(own: Plane) -> Plane:
    wide = np.pad(own, ((0, 0), (1, 1), (1, 1)))
    tall = wide[:, :-2] | wide[:, 1:-1] | wide[:, 2:]
    return np.asarray(tall[:, :, :-2] | tall[:, :, 1:-1] | tall[:, :, 2:])


def _extents(spots: Spots, is_hit: Plane, criteria: Criteria) -> Plane:
    """For each hit, which samples of its window it covers."""
    heights, background = spots.heights[is_hit], spots.background[is_hit]
    sigmas = np.maximum(
        criteria.noise.sigma(background), spots.texture[is_hit, None, None] / TEXTURE_SCATTER
    )
    raised = heights > np.maximum(PART * sigmas, ABOVE_A_LINE * spots.ring[is_hit, -4, None, None])
    if criteria.fwhm:
        rows, columns = (OFFSETS + np.sign(OFFSETS)).clip(-RADIUS, RADIUS) + RADIUS
        beyond = heights[:, rows, columns]
        raised &= (beyond < STEEP * heights + sigmas) & (heights > (PART + 1) * sigmas)
    # On texture, only a second defect stands out for certain.
    raised &= spots.is_on_plain_background(0 * spots.peak)[is_hit, None, None] | (
        heights > 2 * MIN_SIGMA * sigmas
    )
    own = np.broadcast_to(DISTANCE == 0, heights.shape)
    for _ in range(RADIUS - 2):
        own = own | (_grown(own) & raised & ~RING)
    return own


def are_hits(spots: Spots, criteria: Criteria) -> Plane:
    is_hit = (spots.score >= max(criteria.sigma, MIN_SIGMA)) & criteria.narrower_than_psf(spots)
    if criteria.fwhm:
        is_hit &= spots.peak >= CLEARANCE * spots.onward(2)  # not the tip of a source's spill
    else:  # with no sources to go by, detail may be as sharp as any hit
        is_hit &= spots.is_on_plain_background(spots.peak)
    return np.asarray(is_hit & criteria.stand_clear(spots.places, spots.peak))


def _marked(found: Plane, places: Plane, extents: Plane) -> None:
    """Set the samples that each window's extent covers."""
    number, y, x = np.nonzero(extents)
    rows, columns = np.divmod(places[number], found.shape[1])
    rows, columns = rows + y - RADIUS, columns + x - RADIUS
    inside = (rows >= 0) & (rows < len(found)) & (columns >= 0) & (columns < found.shape[1])
    found[rows[inside], columns[inside]] = True


def hits_among(peaks: Iterable[Spots], shape: tuple[int, ...], criteria: Criteria) -> Plane:
    found = np.zeros(shape, bool)
    for spots in peaks:
        is_hit = are_hits(spots, criteria)
        _marked(found, spots.places[is_hit], _extents(spots, is_hit, criteria))
    return found


def are_distinct(spots: Spots) -> Plane:
    texture = np.minimum(spots.texture, np.maximum(1.3 * spots.curvature, spots.texture / 4))
    return np.asarray((spots.score >= DISTINCT) & (spots.peak >= DISTINCT * texture))


def _stuck_with(spots: Spots) -> Plane:
    """For each peak, the samples of its window that join it and have its very value."""
    is_equal = spots.samples == spots.samples[:, DISTANCE == 0, None]
    own = np.broadcast_to(DISTANCE == 0, is_equal.shape)
    for _ in range(RADIUS - 1):
        own = _grown(own) & is_equal
    return own


def are_lone(spots: Spots, halo: float = LONE_HALO, doubt: float = 1.5) -> Plane:
    """Whether each peak is one sample, or a cluster stuck at one value, with no light beside it.

    Its four nearest neighbours may have a mean of `halo` times its height, and `doubt` sigmas.
    """
    own = _stuck_with(spots)
    sigma = np.maximum(spots.noise.sigma(spots.background[:, DISTANCE <= 1].mean(1)), spots.texture)
    rim = spots.heights * (_grown(own) & ~own)
    is_bare = abs(rim).max(axis=(1, 2), initial=0) < LONE_NEIGHBOUR * spots.peak + 3.5 * sigma
    is_bare &= rim[:, abs(OFFSETS).min(0) == 0].sum(1) / 4 < halo * spots.peak + doubt * sigma
    return np.asarray(are_distinct(spots) & is_bare)


class Census(NamedTuple):
    """Counts of a frame's peaks. All but `sharp` are of peaks whose shape is plain to see.

    Attributes
    ----------
    sharp
        Narrower than the PSF, or than 2 pixels if that is unknown.
    isolated
        Narrower than the PSF, with no detail around them.
    narrow
        Under about 1.5 pixels wide.
    lone
        With no light at all beside them.
    unresolved
        As bright as the point sources, with a third of their halo or less along some axis. Those
        with up to two thirds are taken off, so that a spread of widths counts for nothing.
    sources
        Point sources.
    """

    sharp: int
    isolated: int
    narrow: int
    lone: int
    unresolved: int
    sources: int

    @classmethod
    def of(
        cls, peaks: Iterable[Spots], criteria: Criteria, sources: Sources | None, no_data: int = -1
    ) -> "Census":
        counts = np.zeros(7, int)
        for spots in peaks:
            is_sharp, is_distinct = criteria.narrower_than_psf(spots), are_distinct(spots)
            is_lone = are_lone(spots) & (spots.texture > 0)
            is_narrow = is_lone | is_distinct & (spots.mean_halo() < NARROW)
            # At the frame's edge, a weak one may be the tip of something outside.
            is_lone &= spots.is_inside(1, 1) | (spots.score > DISTINCT**2)
            is_lone &= spots.samples[:, RADIUS, RADIUS] != no_data
            is_isolated = is_distinct & is_sharp & spots.is_on_plain_background(spots.peak)
            is_isolated &= spots.texture > 0
            is_bright = is_isolated & (spots.score >= (sources.score if sources else 0))
            thinnest = np.minimum(*(spots.halo(*way, 1) for way in AXES))
            thirds = 3 * thinnest // halo_of(criteria.fwhm or 1)
            kinds = (
                is_sharp,
                is_isolated,
                is_narrow,
                is_lone,
                is_lone & are_lone(spots, LONE_HALO / 2, 0),
            )
            counts += np.sum([*kinds, is_bright & (thirds == 0), is_bright & (thirds == 1)], axis=1)
        sharp, isolated, narrow, lone, bare, thin, wider = counts.tolist()
        # Noise puts half of the truly lone peaks under no halo at all, and few of the sources.
        lone, unresolved = min(2 * bare + 2, lone), max(thin - wider, 0) * bool(criteria.fwhm)
        return cls(sharp, isolated, narrow, lone, unresolved, sources.total if sources else 0)

    @property
    def has_lone_kind(self) -> bool:
        """Whether the lone outliers are more than the narrow end of the scene's own peaks."""
        return self.lone >= MOSTLY_LONE * self.narrow

    @property
    def has_unresolved_kind(self) -> bool:
        """Whether some peaks are clearly narrower than the point sources."""
        return self.unresolved > self.sources / SOURCES_A_HIT


def specks(plane: Plane, bayer: bool) -> Plane:
    """The lone outliers. Those on a noiseless tone are drawn, unless there is nothing else."""
    (found, drawn), ends = np.zeros((2, *plane.shape), bool), (plane.min(), plane.max())
    for spots in peaks_in(plane, measure(list(planes(plane, bayer))), bayer, DISTINCT / 2):
        lone = spots.only(are_lone(spots) & (spots.peak >= MIN_HEIGHT))
        own, values = _stuck_with(lone), plane.take(lone.places)
        # An enlarged picture has equal samples too, but not at the end of its range.
        own &= ((own.sum(axis=(1, 2)) == 1) | np.isin(values, ends))[:, None, None]
        for mask, chosen in ((found, lone.texture > 0), (drawn, lone.texture == 0)):
            _marked(mask, lone.places[chosen], own[chosen])
    return found | drawn if drawn.any() and not np.ptp(plane[~(found | drawn)]) else found


def dots(picture: Plane) -> Plane:
    """Hot pixels that demosaicing has spread into 3x3 dots of one pure colour.

    A light in the scene shows in all channels, since the colour filters' bands overlap.
    """
    found = np.zeros(picture.shape[:2], bool)
    channels = list(planes(picture)) if picture.shape[2:] == (3,) else []
    for plane in channels:
        noise = measure([plane])
        for spots in peaks_in(plane, noise, False, DISTINCT, signs=(1,)):
            others = (each for each in channels if each is not plane)
            leaks = [abs(Spots(each, spots.places, noise, False).peak) for each in others]
            leaks.append(np.sort(abs(spots.heights[:, DISTANCE == 2]), axis=1)[:, -3])
            is_dot = are_distinct(spots) & (np.max(leaks, axis=0) < LEAK * spots.peak)
            # Interpolation spreads it evenly, and impulse noise is not spread at all.
            near = spots.heights[:, DISTANCE == 1][:, [1, 3, 4, 6]]
            is_dot &= (np.ptp(near, axis=1) < LEAK * spots.peak) & (spots.mean_halo() > LEAK / 2)
            is_dot &= spots.peak >= MIN_HEIGHT
            _marked(found, spots.places, is_dot[:, None, None] & (DISTANCE <= 1))
    return found


def medians_around(plane: Plane, bad: Plane, places: Plane, bayer: bool) -> Plane:
    """For each flat index, the median of the nearest good samples of its colour."""
    values, waiting = plane.take(places), np.arange(len(places))
    for radius in range(1, WIDEST_FILL + 1):
        still = []
        for part in in_parts(waiting):
            samples, unusable = (
                windows_at(each, places[part], radius, 1 + bayer).reshape(-1, (2 * radius + 1) ** 2)
                for each in (plane, bad)
            )
            ordered = np.sort(np.where(unusable, np.inf, samples), axis=1)
            count, each = np.count_nonzero(~unusable, axis=1), np.arange(len(part))
            middle = (ordered[each, count - 1 >> 1] + ordered[each, count >> 1]) / 2
            served = count >= (FEWEST_GOOD if radius < WIDEST_FILL else 1)
            values[part[served]] = np.rint(middle[served])
            still.append(part[~served])
        waiting = np.concatenate(still)
    return np.asarray(values)


def correct_hits(before: Plane, after: Plane, bayer: bool, criteria: Criteria) -> Plane:
    """Fill, in `after`, the hits that a filter has left. Returns their flat indices."""
    # Among sources, what a filter leaves of a hit may be a source that lay under it.
    plane, sigma = after if criteria.fwhm else before, max(criteria.sigma, MIN_SIGMA)
    found = hits_among(peaks_in(plane, criteria.noise, bayer, sigma), plane.shape, criteria)
    places = np.flatnonzero(found)
    values = medians_around(after, found, places, bayer)
    now, due = map(criteria.noise.in_sigmas, (after.take(places), values))
    clusters = Clusters.of(places, before.shape[1])
    # Where a filter has done most of the work, its own estimate is the better one.
    left = clusters.max(abs(now - due)) > PART + 1
    left &= abs(now - due) > 1
    after.put(places[left], values[left])
    return places[left]
