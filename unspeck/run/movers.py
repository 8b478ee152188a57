"""Putting back the things that move, once the frames after them have shown their tracks."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from unspeck.model.film.tracks import BEHIND, Blobs, Tracker
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned
from unspeck.values.recipe import Recipe, levels_of

from .neighbours import sample_format


class _Held(NamedTuple):
    before: Cleaned
    after: Cleaned
    #: For each field, its blobs and which of them move.
    blobs: list[tuple[Blobs, Plane]]

    def restored(self) -> Cleaned:
        frame = self.before.frame
        if not any(moves.any() for _, moves in self.blobs):
            return self.after
        kept = np.zeros(frame.planes[0].shape[:2], bool)
        for rows, (blobs, moves) in zip(frame.fields, self.blobs):
            kept[rows] = blobs.cover(moves, kept[rows].shape)
        return self.after.taken_back(kept, self.before)


def _guides(before: Cleaned, after: Cleaned, recipe: Recipe) -> Iterator[Plane]:
    levels = levels_of(before.planes[0], recipe)[0]
    for values in (levels.values, levels_of(after.planes[0], recipe.pinned(levels))[0].values):
        yield sample_format(recipe, levels.bits).guide(np.atleast_3d(values))


def with_movers_kept(
    frames: Iterable[tuple[Cleaned, Cleaned, bool]], recipe: Recipe
) -> Iterator[Cleaned]:
    """Takes each frame before and after a filter, and whether it only repeats the one before."""
    held, trackers = deque[_Held](), list[Tracker]()
    for before, after, is_repeat in frames:
        old, new = _guides(before, after, recipe)
        fields = before.frame.fields
        if len(trackers) != len(fields):
            trackers, is_repeat = [Tracker(old[rows].shape) for rows in fields], False
        if is_repeat and held:
            blobs = held[-1].blobs
        else:
            found = (Blobs.between(old[rows], new[rows]) for rows in fields)
            blobs = [(each, tracker.add(each)) for each, tracker in zip(found, trackers)]
        held.append(_Held(before, after, blobs))
        if len(held) > BEHIND:
            yield held.popleft().restored()
    yield from (each.restored() for each in held)
