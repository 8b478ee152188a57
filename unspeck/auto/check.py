"""The check on every correction that `auto` proposes: damage does not depend on the picture.

Each changed place is ranked among random places by the roughness of the corrected picture around
it, and by how much brighter that is than its wider surroundings. Damage ranks in the middle.
Changes that follow edges, curves or bright parts rank high, and are the scene.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane, distance

from .clusters import Clusters
from .peaks import windows_at

#: The most changed samples that are grouped, and the most places that are ranked.
MOST_CHANGES, PLACES = 20_000, 500
#: The greatest median rank that damage is given.
HIGHEST_RANK = 0.8
#: In samples from a place: the radii of its neighbourhood, and that of its wider surroundings.
INNER, OUTER, WIDER = 3, 5, 12
#: Along a line, places this far apart have unrelated surroundings.
APART = 32

_DISTANCE = abs(np.mgrid[-WIDER : WIDER + 1, -WIDER : WIDER + 1]).max(axis=0)
_NEAR = np.s_[:, WIDER - OUTER : WIDER + OUTER + 1, WIDER - OUTER : WIDER + OUTER + 1]


class Change(NamedTuple):
    """A picture's levels before and after a correction, and the samples that hold no data."""

    before: Plane
    after: Plane
    holes: Plane


def _features(plane: Plane, places: Plane, step: int) -> Plane:
    """The middle is left out, since a correction makes it smooth or leaves a rim there."""
    windows = windows_at(plane, places, WIDER, step).astype(np.float32)
    near, ring = windows[_NEAR], _DISTANCE[_NEAR[1:]] >= INNER
    roughness = abs(np.diff(near, axis=1))[:, ring[1:] & ring[:-1]].mean(axis=1)
    roughness += abs(np.diff(near, axis=2))[:, ring[:, 1:] & ring[:, :-1]].mean(axis=1)
    excess = near[:, ring].mean(axis=1) - np.median(windows[:, _DISTANCE >= WIDER - 1], axis=1)
    return np.array([roughness, excess])


def _ranks(change: Change, bayer: bool) -> tuple[Plane, float]:
    """The ranks of some of the larger changes, and how many independent places they stand for."""
    before, after, holes = change
    places = np.flatnonzero((before != after) & ~holes)
    places = places[:: len(places) // MOST_CHANGES + 1]
    if not places.size:
        return np.zeros((2, 0)), 0
    groups = Clusters.of(places, before.shape[1])
    sizes = groups.max(distance(before.take(places), after.take(places)))
    is_large = sizes >= np.median(sizes)
    count = len(np.unique(groups.labels[is_large])) + np.sum(is_large) / APART
    random = np.random.RandomState(0)  # its stream is frozen
    # A large group counts for the root of its size.
    places = places[is_large & (random.random(len(places)) * np.sqrt(groups.sum()) < 1)]
    own = _features(after, random.permutation(places)[:PLACES], 1 + bayer)
    anywhere = random.randint(0, after.size, 20 * PLACES)
    anywhere = np.r_[anywhere[~holes.take(anywhere)], places][:PLACES]
    others = np.sort(_features(after, anywhere, 1 + bayer))
    ends = [
        [np.searchsorted(*pair, side) for pair in zip(others, own)] for side in ("left", "right")
    ]
    return np.asarray(np.mean(ends, axis=0) / len(anywhere)), count


def follows_the_picture(changes: Iterable[Change], bayer: bool) -> bool:
    found = [_ranks(Change(*e), bayer) for change in changes for e in zip(*map(planes, change))]
    ranks, count = np.hstack([each for each, _ in found]), sum(n for _, n in found)
    if not ranks.size:
        return False
    # The median of a few ranks has a standard error of 0.5 / sqrt(count).
    return bool(np.median(ranks, axis=1).max() > max(HIGHEST_RANK, 0.5 + 1.5 / np.sqrt(count)))
