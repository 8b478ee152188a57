"""The software stages around a frame's filters: `--find` before, `--sigma` and `--mend` after."""

import numpy as np

from unspeck.model.filter import Restored, planes
from unspeck.model.operators.windows import Plane, distance
from unspeck.pipeline.frame import either, in_any_channel
from unspeck.pipeline.recipe import HITS, Recipe

from . import dust, lines, outliers
from .background import Priors
from .clusters import Clusters
from .peaks import AXES, DISTANCE, Spots, in_parts, windows_at
from .psf import HALOS, Criteria

#: A sample that touches a significant defect is its rim from this share of the threshold.
RIM = 0.3
#: Faint samples in a row are significant together, if their sum passes the threshold by this
#: factor.
TOGETHER = 1.5
#: A spot is compact if three quarters of its ring are under this share of its top.
COMPACT = 0.3
#: A longer cluster is a track, however soft its edges. Two sources that touch are shorter.
LONGEST_SOURCE, LONGEST_PAIR = 6, 10
#: A cluster is significant if its significant samples reach this share of its height, and are this
#: share of those
#: that are high enough. One odd sample does not condemn a star or a line.
LEADING, BACKED = 0.6, 0.15
#: A line of the scene goes on for this many pixels each way.
ALONG = 8
#: A source is burnt out if this many samples within `SPILL` are saturated, and as many more glow.
BURNT, SPILL = 16, 8
#: As shares of the frame's greatest value.
FULL, GLOW = 0.95, 0.01


def longest_source(criteria: Criteria) -> float:
    return max(LONGEST_PAIR, 6 * criteria.fwhm) if criteria.fwhm else LONGEST_SOURCE


def _lies_in_a_line(spots: Spots, before: Plane, after: Plane) -> Plane:
    """Whether a sample is part of a line that the filter has left, or of a long and soft one."""
    places, found = spots.places, np.zeros(len(spots.places), bool)
    own, now = (each.take(places).astype(np.float32)[:, None, None] for each in (before, after))
    near, far = windows_at(after, places, 1, 1 + spots.bayer), windows_at(before, places, ALONG)
    slack = abs(now - own).ravel() / 3 + 3 * spots.sigma_at(0, 0)
    is_left = abs(near - own) < abs(now - own) / 4
    goes_on = spots.sign * (far - own) > -slack[:, None, None]
    for y, x in AXES:
        found |= is_left[:, 1 - y, 1 - x] & is_left[:, 1 + y, 1 + x]
        ends = np.moveaxis(goes_on, 2 - y, 1)[:, :: 2 * ALONG, ALONG - 1 : ALONG + 2]
        # A sharp track is removed completely, but a blurred spectral line is only attenuated.
        across = (near[:, 1 - x, 1 - y] / 2 + near[:, 1 + x, 1 + y] / 2)[:, None, None]
        is_worn = (abs(now - across) > abs(own - across) / 3).ravel()
        is_joined = np.logical_and(*(spots.at(n * y, n * x) > spots.peak - slack for n in (-1, 1)))
        found |= (
            is_joined
            & np.all(np.any(ends, axis=2), axis=1)
            & (is_worn | (spots.halo(x, y, -1) > HALOS[0]))
        )
    return found


def _borders_a_mask(spots: Spots) -> Plane:
    """Where a slit's end or a blanked area cuts the scene off, every line of it ends in a point."""
    samples = spots.samples
    least = samples.min(axis=(1, 2))[:, None]
    sides = samples[:, 0], samples[:, -1], samples[:, :, 0], samples[:, :, -1]
    is_blank = np.any([(side == least).all(axis=1) for side in sides], axis=0)
    # In a flat picture, the background itself has one value.
    inner = np.sort(samples.reshape(-1, DISTANCE.size), axis=1)
    return np.asarray(is_blank & (inner[:, -DISTANCE.size // 2] > least[:, 0]))


def _may_be_source(spots: Spots, criteria: Criteria) -> Plane:
    is_soft = ~criteria.narrower_than_psf(spots)
    if criteria.fwhm:
        return is_soft
    # With no sources to go by, a defect on texture looks soft too.
    top = (spots.sign * spots.heights[:, DISTANCE <= 2]).max(axis=1, initial=0)
    ring = spots.ring[:, 42] if spots.sign > 0 else -spots.ring[:, 13]
    is_spot = (ring < COMPACT * top) & (top > 3 * spots.sigma_at(0, 1))
    return np.asarray(is_soft & is_spot & spots.is_on_plain_background(top))


def _is_burnt_out(plane: Plane, places: Plane, peak: int) -> Plane:
    """Charge that spills from a bright source has edges as hard as any defect's."""
    samples = windows_at(plane, places, SPILL).reshape(-1, (2 * SPILL + 1) ** 2)
    least = samples.min(axis=1, keepdims=True)
    shares = (samples - least) / np.maximum(peak - least.astype(np.float32), 1)
    is_full, glows = shares > FULL, (shares > GLOW) & (shares < FULL)
    return np.asarray((is_full.sum(axis=1) >= BURNT) & (glows.sum(axis=1) >= BURNT))


def unsupported(
    before: Plane, after: Plane, bayer: bool, criteria: Criteria, known: Plane | None
) -> Plane:
    """The flat indices of the changes to take back. Those at `known` defects all stand."""
    changed, width = np.flatnonzero(before != after), before.shape[1]
    changed = changed if known is None else changed[~known.take(changed)]
    old, new = (criteria.noise.in_sigmas(each.take(changed)) for each in (before, after))
    is_clear = abs(old - new) >= RIM * criteria.sigma
    places, moves = changed[is_clear], (old - new)[is_clear]
    clusters = Clusters.of(places, width)
    together = abs(clusters.sum(moves)) / np.sqrt(clusters.sum())
    is_seed = (abs(moves) >= criteria.sigma) | (together >= TOGETHER * criteria.sigma)
    is_short = clusters.length(places, width) <= longest_source(criteria)
    is_high = is_seed.copy()
    for sign in (1, -1):
        for part in in_parts(np.flatnonzero(is_seed & (sign * moves > 0))):
            at = places[part]
            is_seed[part] = criteria.stand_clear(at, distance(before.take(at), after.take(at)))
            if not criteria.no_point_sources:
                spots = Spots(before, at, criteria.noise, bayer, sign)
                is_seed[part] &= ~_lies_in_a_line(spots, before, after) & ~_borders_a_mask(spots)
                is_seed[part] &= ~(is_short[part] & _may_be_source(spots, criteria))
    is_significant = clusters.max(abs(moves) * is_seed) >= LEADING * clusters.max(abs(moves))
    is_significant &= clusters.sum(is_seed) >= BACKED * clusters.sum(is_high)
    if criteria.fwhm:
        peak, spills = int(before.max()), np.zeros(len(places), bool)
        for part in in_parts(np.flatnonzero(is_significant & (before.take(places) > FULL * peak))):
            spills[part] = _is_burnt_out(before, places[part], peak)
        is_significant &= clusters.sum(spills) == 0
    return np.concatenate([changed[~is_clear], places[~is_significant]])


def known_bad(picture: Plane, recipe: Recipe, mask: Plane | None) -> Plane | None:
    """The user's mask, and the pixels that have a kind of damage to find in any channel."""
    kinds, bayer = recipe.kinds_to_find, recipe.bayer
    if "dots" in kinds:
        mask = either(mask, outliers.dots(picture))
    for channel in planes(picture):
        if "specks" in kinds:
            mask = either(mask, outliers.specks(channel, bayer))
        if "lines" in kinds:
            mask = either(mask, lines.find(channel, bayer))
        if "dust" in kinds:
            found = np.empty(channel.shape, bool)
            for plane, part in zip(planes(channel, bayer), planes(found, bayer)):
                part[:] = dust.find(plane)
            mask = either(mask, found)
    return mask


def has_after(recipe: Recipe) -> bool:
    return bool(recipe.sigma and recipe.chain) or HITS in recipe.kinds_to_mend


def after_filters(
    before: Plane, after: Plane, known: Plane | None, recipe: Recipe, priors: Priors
) -> Restored:
    """Keep the significant changes, and correct the hits that are left.

    `after` is changed in place, unless it is `before`.
    """
    after = before.copy() if np.may_share_memory(before, after) else after
    proposed = after.copy() if recipe.shared_mask else None
    is_unknown = True if known is None else ~known
    for old, new in zip(planes(before), planes(after)):
        if HITS not in recipe.kinds_to_mend and not np.any(old != new, where=is_unknown):
            continue
        criteria = priors.criteria(new, recipe.bayer, recipe.sigma or 0)
        if recipe.sigma and recipe.chain:
            places = unsupported(old, new, recipe.bayer, criteria, known)
            new.put(places, old.take(places))
        if HITS in recipe.kinds_to_mend:
            outliers.correct_hits(old, new, recipe.bayer, criteria)
    flags = before != after
    if proposed is not None:  # a mark that is significant in one channel is in all
        flags = np.broadcast_to(in_any_channel(flags).T, flags.T.shape).T.copy()
        np.copyto(after, proposed, where=flags)
    if known is not None:
        flags[known] = True
    return Restored(after, flags)
