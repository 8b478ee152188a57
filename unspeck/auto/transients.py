"""What software adds to the `transient` filter: it keeps a flash that came through the optics."""

from collections.abc import Sequence

import numpy as np

from unspeck.model.operators.windows import Plane, ranked
from unspeck.pipeline.plan import OTHER_FRAMES

from .clusters import Clusters
from .outliers import MIN_SIGMA, PART
from .peaks import Spots, in_parts, windows_at
from .psf import Criteria
from .stages import LONGEST_SOURCE

#: The frames' brightness is matched on this many samples.
MATCHED = 4096
#: A particle's track is at most this wide.
WIDEST_TRACK = 5


def beside(index: int, count: int) -> list[int]:
    """The places of the frames that one of so many is compared with, nearest first."""
    return sorted(range(count), key=lambda n: abs(n - index))[1 : OTHER_FRAMES + 1]


def _matched(other: Plane, own: Plane) -> Plane:
    """Another frame, scaled to this one's brightness in its dim parts and in its bright ones."""
    step = own.size // MATCHED | 1
    theirs, ours = (each.ravel()[::step].astype(np.float32) for each in (other, own))
    order = np.argsort(theirs + ours)
    parts = order[: len(order) // 2 + 1], order[-len(order) // 8 :]
    (dim, bright), (own_dim, own_bright) = (
        [np.median(each[p]) for p in parts] for each in (theirs, ours)
    )
    has_range = bright - dim > 8 * np.median(abs(ours - theirs - own_dim + dim)) + 1
    gain = np.clip((own_bright - own_dim) / (bright - dim), 0.5, 2) if has_range else 1
    return np.asarray(other * np.float32(gain) + np.float32(np.median(ours - gain * theirs)))


def reference(own: Plane, others: Sequence[Plane], *, lower: bool = False) -> Plane:
    """The median of some other frames, or their `lower` median, at this one's brightness."""
    ordered, count = ranked([_matched(each, own) for each in others]), len(others)
    return (ordered[(count - lower) // 2] + ordered[(count - 1) // 2]) / 2


def unsupported(
    before: Plane, after: Plane, others: Sequence[Plane], bayer: bool, criteria: Criteria
) -> Plane:
    """The flat indices of the filter's changes to take back.

    A change stands if it is above the noise, and is part of a spot or a track that is narrower
    than the point spread function. A blinking molecule or a meteor is not.
    """
    changed, width = np.flatnonzero(before != after), before.shape[1]
    if not changed.size:
        return changed
    scene = reference(before, others)
    heights = before - scene
    scores = heights / criteria.noise.sigma((before + scene) / 2)
    scores /= np.float32(np.sqrt(1 + 1.2 / len(others)))  # the reference has noise too
    places = np.flatnonzero(scores > PART)
    clusters, scores = Clusters.of(places, width), scores.take(places)
    lengths, sizes = clusters.length(places, width), clusters.sum()
    is_peak = (scores == clusters.max(scores)) & (scores >= max(criteria.sigma, MIN_SIGMA - 0.5))
    is_peak &= sizes <= WIDEST_TRACK * np.maximum(lengths, LONGEST_SOURCE + 2)
    is_hit = np.zeros(len(places), bool)
    for part in in_parts(np.flatnonzero(is_peak)):
        at = places[part]
        spots = Spots(before, at, criteria.noise, bayer, background=scene)
        is_hit[part] = criteria.narrower_than_psf(spots, is_new=True)
        # A tremor of the camera, or a twinkle, turns the scene's own relief into change.
        relief = np.ptp(windows_at(scene, at, 1, 1 + bayer), axis=(1, 2))
        is_hit[part] &= criteria.stand_clear(at, heights.take(at)) & (heights.take(at) > relief)
    return np.setdiff1d(changed, places[clusters.sum(is_hit) > 0], assume_unique=True)
