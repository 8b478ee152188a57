"""Giving each frame of a reel the frames before and after it, with only a few in memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from unspeck.model.film.survey import change, is_repeat
from unspeck.model.operators.windows import Plane

WHOLE, FIELDS = (slice(None),), (slice(0, None, 2), slice(1, None, 2))
#: One picture may be shown this many times in a row.
MOST_SHOWINGS = 3
#: To know whether a frame is a repeat takes two more on each side.
HELD_BESIDE = MOST_SHOWINGS + 1


class Exposure(NamedTuple):
    """A frame of a reel. `guide` is its brightness in 8 bits, and `extra` is the caller's own."""

    picture: Plane
    guide: Plane
    interlaced: bool = False
    extra: object = None


class Trio(NamedTuple):
    """Some rows of a frame, and the same rows of its neighbours if it has both."""

    rows: slice
    previous: Plane | None
    next: Plane | None


def parts(picture: Plane, interlaced: bool) -> tuple[slice, ...]:
    """Two fields show different moments, and as one picture would look striped where it moves."""
    return FIELDS if interlaced and len(picture) > 1 else WHOLE


def _changes(before: Exposure | None, frame: Exposure) -> list[float] | None:
    """For each field, which telecine repeats on its own."""
    kinds = [each and (each.picture.shape, each.picture.dtype) for each in (before, frame)]
    if before is None or kinds[0] != kinds[1]:
        return None
    fields = parts(frame.guide, interlaced=True)
    return [change(before.guide[rows], frame.guide[rows]) for rows in fields]


def _nearest(changes: list[float | None], index: int, step: int) -> int | None:
    """The place of the nearest frame that is not a repeat of this one, if it is of its kind."""
    for showing in range(1, MOST_SHOWINGS + 1):
        other = index + step * showing
        between = max(other, other - step)
        if not 0 <= other < len(changes) or changes[between] is None:
            return None
        if not is_repeat(changes, between):
            return other
    return None


def with_neighbours(frames: Iterable[Exposure]) -> Iterator[tuple[Exposure, list[Trio]]]:
    """Every frame in order, once five more have come or the reel has ended."""
    held: deque[tuple[Exposure, list[float] | None]] = deque()
    index = 0
    for arrival in chain(frames, [None]):
        if arrival is not None:
            held.append((arrival, _changes(held[-1][0] if held else None, arrival)))
        while index < len(held) - (0 if arrival is None else HELD_BESIDE + 1):
            frame, trios = held[index][0], []
            for rows in parts(frame.picture, frame.interlaced):
                changes = [None if each is None else float(np.mean(each[rows])) for _, each in held]
                before, after = (_nearest(changes, index, step) for step in (-1, 1))
                if before is None or after is None:
                    trios.append(Trio(rows, None, None))
                else:
                    trios.append(Trio(rows, *(held[n][0].picture[rows] for n in (before, after))))
            yield frame, trios
            index += 1
            if index > HELD_BESIDE:
                held.popleft()
                index -= 1
