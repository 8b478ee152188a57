"""The stages that look at other frames, with only a few frames in memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from unspeck.auto.cadence import change, is_cut, is_repeat
from unspeck.auto.movers import BEHIND, Blobs, Tracker
from unspeck.auto.refined import REFINE
from unspeck.auto.transients import beside
from unspeck.model.film.datapath import SampleFormat
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane

from .engines import as_samples
from .frame import Cleaned, parts, sliding
from .levels import Levels
from .plan import HELD_BESIDE, MAX_SHOWINGS
from .recipe import Recipe, levels_of


class FrameWindow(NamedTuple):
    """Some rows of a frame, and the same rows of the neighbours that it has."""

    rows: slice
    picture: Plane
    previous: Plane | None = None
    next: Plane | None = None
    is_repeat: bool = False
    #: Up to four of the nearest other frames, in order.
    nearest: tuple[Plane, ...] = ()

    @property
    def has_both(self) -> bool:
        return self.previous is not None and self.next is not None


class _Held(NamedTuple):
    cleaned: Cleaned
    picture: Plane
    #: Its brightness in 8 bits, if repeats and cuts are sought.
    guide: Plane | None
    #: From the frame before, for each field, since telecine repeats a field on its own.
    changes: list[float] | None


def sample_format(recipe: Recipe, bits: int) -> SampleFormat:
    settings = recipe.settings(recipe.chain[0], bits)
    return SampleFormat(bits, settings.get("used_bits", bits), settings.get("colour") == "yuv")


def _arrived(cleaned: Cleaned, before: _Held | None, recipe: Recipe) -> _Held:
    picture = cleaned.frame.picture(cleaned.planes, recipe.skip_transparent)
    if not (recipe.takes_neighbours and recipe.has_option(REFINE.name)):
        # A fixed camera's frames are all much alike, yet none is a repeat and there are no cuts.
        return _Held(cleaned, picture, None, [0, 0] if before else None)
    levels = levels_of(picture[:, ::2], recipe)[0]
    guide = sample_format(recipe, levels.bits).guide(np.atleast_3d(levels.values))
    fields = parts(guide, interlaced=True)
    earlier = before.guide if before else None
    changes = None if earlier is None else [change(earlier[rows], guide[rows]) for rows in fields]
    return _Held(cleaned, picture, guide, changes)


def _nearest(changes: list[float | None], index: int, step: int, spacing: int) -> int | None:
    """The place of the nearest frame that is `spacing` off, and is not a repeat of this one."""
    differs = False
    for showing in range(1, MAX_SHOWINGS + 1):
        other = index + step * showing
        between = max(other, other - step)
        if not 0 <= other < len(changes) or changes[between] is None:
            return None
        differs = differs or not is_repeat(changes, between)
        if differs and showing >= spacing:
            return other
    return None


def _in_the_shot(
    changes: list[float | None], index: int, before: int | None, after: int | None, spacing: int
) -> tuple[int | None, int | None]:
    """At an end of a shot, the two nearest frames on its other side."""

    def uncut(start: int, other: int | None) -> int | None:
        if other is None:
            return None
        between = range(min(start, other) + 1, max(start, other) + 1)
        return None if any(is_cut(changes, n) for n in between) else other

    near = uncut(index, before), uncut(index, after)
    for step, own, other in ((-1, *near), (1, *near[::-1])):
        if own is not None and other is None:
            further = uncut(own, _nearest(changes, own, step, spacing))
            return (before, after) if further is None else (own, further)
    return before, after


def _window(held: list[_Held], index: int, rows: slice, recipe: Recipe) -> FrameWindow:
    changes = [None if h.changes is None else float(np.mean(h.changes[rows])) for h in held]
    spacing = round(recipe.spacing or 1) if recipe.takes_neighbours else 1
    before, after = (_nearest(changes, index, step, spacing) for step in (-1, 1))
    if recipe.options.get(REFINE.name):
        before, after = _in_the_shot(changes, index, before, after, spacing)
    nearest = tuple(held[n].picture[rows] for n in sorted(beside(index, len(held))))
    window = FrameWindow(
        rows, held[index].picture[rows], None, None, is_repeat(changes, index), nearest
    )
    previous, next = (None if n is None else held[n].picture[rows] for n in (before, after))
    return window._replace(previous=previous, next=next)


def with_neighbours(
    frames: Iterable[Cleaned], recipe: Recipe
) -> Iterator[tuple[Cleaned, list[FrameWindow]]]:
    """Each of some frames of one kind, once five more have come or there are no more.

    `recipe` is of one filter that takes other frames. There is a window for each field.
    """

    def arriving() -> Iterator[_Held]:
        last = None
        for cleaned in frames:
            yield (last := _arrived(cleaned, last, recipe))

    for held, index in sliding(arriving(), HELD_BESIDE, HELD_BESIDE + 1):
        cleaned = held[index].cleaned
        yield cleaned, [_window(held, index, rows, recipe) for rows in cleaned.frame.fields]


class _Tracked(NamedTuple):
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

    def tracked() -> Iterator[_Tracked]:
        trackers = list[Tracker]()
        for before, after, repeats in frames:
            (old, new), fields = _guides(before, after, recipe), before.frame.fields
            if len(trackers) != len(fields):
                trackers, repeats = [Tracker(old[rows].shape) for rows in fields], False
            if not repeats:
                found = (Blobs.between(old[rows], new[rows]) for rows in fields)
                blobs = [(each, tracker.add(each)) for each, tracker in zip(found, trackers)]
            yield _Tracked(before, after, blobs)

    return (held[0].restored() for held, _ in sliding(tracked(), 0, BEHIND))


def over_frames(frames: Iterable[Cleaned], recipe: Recipe) -> Iterator[tuple[Cleaned, Restored]]:
    """Each frame, and the result for its planes as one picture. Each field is a sequence."""
    (filter,), held = recipe.chain, deque[tuple[Cleaned, Plane, Levels, Plane | None]]()
    assert filter.over_frames is not None

    def arriving() -> Iterator[Plane]:
        for cleaned in frames:
            picture = cleaned.frame.picture(cleaned.planes, recipe.skip_transparent)
            held.append((cleaned, picture, *levels_of(picture, recipe)))
            yield held[-1][2].values

    pictures = arriving()
    if (first := next(pictures, None)) is None:
        return
    frame, settings = held[0][0].frame, recipe.settings(filter, held[0][2].bits)
    lit = 1 if frame.is_yuv else min(np.atleast_3d(first).shape[2], 3)
    phases = [np.s_[y::2, x::2] for y in (0, 1) for x in (0, 1)]
    parts = phases if recipe.bayer else [np.s_[rows, :] for rows in frame.fields]
    # Unlike `tee`, which keeps dozens at a time, these let each picture go at once.
    queues = [deque([first]) for _ in parts]

    def feed(number: int) -> Iterator[Plane]:
        while True:
            if not queues[number]:
                if (picture := next(pictures, None)) is None:
                    return
                for queue in queues:
                    queue.append(picture)
            yield queues[number].popleft()[parts[number]]

    for results in zip(
        *(filter.over_frames.run(feed(n), settings, lit) for n in range(len(parts)))
    ):
        cleaned, picture, levels, holes = held.popleft()
        values = np.empty_like(levels.values)
        for part, result in zip(parts, results):
            values[part] = result
        yield (
            cleaned,
            as_samples(Restored(values, values != levels.values), picture, levels, holes, recipe),
        )
