"""Hits, as what one frame of a steady scene has and the frames beside it have not."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..operators.windows import Plane
from .clusters import Clusters
from .criteria import Criteria
from .gate import LONGEST_SOURCE, longest_source
from .hits import LEAST_SIGMA, PART
from .spots import Spots, in_parts, windows_at

#: How many of the nearest frames give the reference.
OTHERS = 4
#: The frames' brightness is matched on this many samples.
MATCHED = 4096
#: A hit is this many times as high as the other frames differ there, or as the scene's own relief
#: there, which a tremor of the camera turns into change.
UNREST, RELIEF = 2, 1
#: A track is at most this wide. Anything fuller is a thing that moves.
WIDEST_TRACK = 5


def beside(index: int, count: int) -> list[int]:
    """The places of the frames that one of so many is compared with."""
    start = max(min(index - OTHERS // 2, count - OTHERS - 1), 0)
    return [n for n in range(start, min(start + OTHERS + 1, count)) if n != index]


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


def reference(own: Plane, others: Sequence[Plane]) -> tuple[Plane, Plane]:
    """What two to four other frames say that this one should hold, and how far they differ."""
    matched = [_matched(each, own) for each in others]
    least, most = reduce(np.minimum, matched), reduce(np.maximum, matched)
    if len(matched) == 2:
        return (least + most) / 2, (most - least) / 2
    middle = (reduce(np.add, matched) - least - most) / (len(matched) - 2)
    # The greatest may be a hit of its own.
    return middle, middle - least


def mend(
    own: Plane, others: Sequence[Plane], bayer: bool, criteria: Criteria
) -> tuple[Plane, Plane]:
    """The flat indices of the hits, and their new values."""
    due, unrest = reference(own, others)
    noise, width = criteria.noise, own.shape[1]
    excess = own - due
    scores = excess / noise.sigma((own + due) / 2)
    scores /= np.float32(np.sqrt(1 + 1.2 / len(others)))  # the reference has noise too
    places = np.flatnonzero(scores > PART)
    clusters, scores = Clusters.of(places, width), scores.take(places)
    is_top = (scores == clusters.max(scores)) & (scores >= max(criteria.sigma, LEAST_SIGMA - 0.5))
    lengths, sizes = clusters.length(places, width), clusters.sum()
    is_thin = sizes <= WIDEST_TRACK * np.maximum(lengths, LONGEST_SOURCE + 2)
    is_track = (lengths > longest_source(criteria)) & (3 * sizes < lengths**2)
    is_hit = np.zeros(len(places), bool)
    for part in in_parts(np.flatnonzero(is_top & is_thin)):
        at = places[part]
        # The shape that counts is that of what came, without the scene under it.
        spots, height = Spots(own, at, noise, bayer, ground=due), excess.take(at)
        relief = np.ptp(windows_at(due, at, 1, 1 + bayer), axis=(1, 2))
        is_new = (height > UNREST * unrest.take(at)) & (height > RELIEF * relief)
        is_new &= criteria.stand_clear(at, height) & (height > UNREST * spots.texture)
        is_hit[part] = is_new & (criteria.too_sharp(spots, is_new=True) | is_track[part])
    places = places[clusters.sum(is_hit) > 0]
    return places, np.rint(due.take(places)).clip(0, own.take(places)).astype(own.dtype)
