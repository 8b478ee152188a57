"""Giving each frame the frames before and after it, with only a few in memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from unspeck.auto.transients import beside
from unspeck.model.film.datapath import SampleFormat
from unspeck.model.film.survey import change, is_cut, is_repeat
from unspeck.model.filters.film import REFINE
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned, parts
from unspeck.values.plan import HELD_BESIDE, MOST_SHOWINGS
from unspeck.values.recipe import Recipe, levels_of


class FrameWindow(NamedTuple):
    """Some rows of a frame, and the same rows of its neighbours if it has both."""

    rows: slice
    picture: Plane
    previous: Plane | None = None
    next: Plane | None = None
    is_repeat: bool = False
    #: Up to four of the nearest other frames, in order.
    nearest: tuple[Plane, ...] = ()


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
    if not recipe.has_option(REFINE.name):
        # A fixed camera's frames are all much alike, yet none is a repeat and there are no cuts.
        return _Held(cleaned, picture, None, [0, 0] if before else None)
    levels = levels_of(picture[:, ::2], recipe)[0]
    guide = sample_format(recipe, levels.bits).guide(np.atleast_3d(levels.values))
    fields = parts(guide, interlaced=True)
    earlier = before.guide if before else None
    changes = None if earlier is None else [change(earlier[rows], guide[rows]) for rows in fields]
    return _Held(cleaned, picture, guide, changes)


def _nearest(changes: list[float | None], index: int, step: int) -> int | None:
    """The place of the nearest frame that is not a repeat of this one."""
    for showing in range(1, MOST_SHOWINGS + 1):
        other = index + step * showing
        between = max(other, other - step)
        if not 0 <= other < len(changes) or changes[between] is None:
            return None
        if not is_repeat(changes, between):
            return other
    return None


def _in_the_shot(
    changes: list[float | None], index: int, before: int | None, after: int | None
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
            further = uncut(own, _nearest(changes, own, step))
            return (before, after) if further is None else (own, further)
    return before, after


def _window(held: deque[_Held], index: int, rows: slice, to_the_ends: bool) -> FrameWindow:
    changes = [None if h.changes is None else float(np.mean(h.changes[rows])) for h in held]
    before, after = (_nearest(changes, index, step) for step in (-1, 1))
    if to_the_ends:
        before, after = _in_the_shot(changes, index, before, after)
    nearest = tuple(held[n].picture[rows] for n in sorted(beside(index, len(held))))
    window = FrameWindow(
        rows, held[index].picture[rows], None, None, is_repeat(changes, index), nearest
    )
    if before is None or after is None:
        return window
    return window._replace(previous=held[before].picture[rows], next=held[after].picture[rows])


def with_neighbours(
    frames: Iterable[Cleaned], recipe: Recipe
) -> Iterator[tuple[Cleaned, list[FrameWindow]]]:
    """Each of some frames of one kind, once five more have come or there are no more.

    `recipe` is of one filter that takes other frames. There is a window for each field.
    """
    held, index = deque[_Held](), 0
    to_the_ends = bool(recipe.options.get(REFINE.name))
    for arrival in chain(frames, [None]):
        if arrival is not None:
            held.append(_arrived(arrival, held[-1] if held else None, recipe))
        while index < len(held) - (0 if arrival is None else HELD_BESIDE + 1):
            cleaned = held[index].cleaned
            yield (
                cleaned,
                [_window(held, index, rows, to_the_ends) for rows in cleaned.frame.fields],
            )
            index += 1
            if index > HELD_BESIDE:
                held.popleft()
                index -= 1
