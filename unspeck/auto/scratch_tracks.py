"""Telling scratches from the scene's own vertical lines, by the frames before and after.

A scratch stays near its place in the frame. A line of the scene moves with the scene, and keeps its
pattern of strength from top to bottom. So a line is a scratch if it lasts and does neither.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane
from unspeck.pipeline.frame import sliding

from .clusters import medians
from .scratch_fit import MARGIN, Line, Traced

#: The frames on each side that vote on a line, and that may show where to look for part of one.
VOTERS, HINTS = 3, 2
REACH = VOTERS + HINTS
#: How many votes for a scratch outweigh one against.
ODDS = 3
#: Of the frame's width, and at least in pixels: how far a scratch may wander in a frame.
WANDER, MIN_WANDER = 1 / 300, 2.2
#: In pixels: the fastest pan that is followed, and the scene on each side that shows it.
FASTEST, FLANK = 48, 32
#: A motion explains the scene if its misfit is within this factor of the least.
AS_GOOD = 1.1
#: By how much of itself a line of the scene's strength may change; and under which two frames are
#: one.
STEADY, REPEATED = 0.05, 0.002
#: How much a line of the scene may brighten as a whole, and how many steps of rows the scene may
#: tilt.
GAIN, TILT = 4, 3
#: In pixels: where the grain beside a line is measured.
BESIDE = 9


def _wander(frame: Traced) -> float:
    return max(WANDER * frame.scene.shape[1], MIN_WANDER)


def _misfits(a: Traced, b: Traced, column: float) -> Plane:
    """The matching cost of each shift from -FASTEST to FASTEST, on the left, and on the right."""
    middle, span = round(column), np.arange(-FLANK - FASTEST, FLANK + FASTEST + 1)
    own = a.scene.take(middle + span[FASTEST:-FASTEST], axis=1, mode="clip")
    others = np.lib.stride_tricks.sliding_window_view(
        b.scene.take(middle + span, axis=1, mode="clip"), 2 * FLANK + 1, axis=1
    )
    gaps = np.minimum(abs(others - own[:, None]), 8).mean(axis=0)
    return np.array([gaps[:, :FLANK].mean(axis=1), gaps[:, FLANK:].mean(axis=1)])


def _vote(line: Line, own: Traced, other: Traced) -> int:
    """For a scratch, if the other frame cannot explain it when moved as the scene may have."""
    misfits = _misfits(own, other, line.column)
    if (
        not MARGIN
        < line.column + misfits.sum(axis=0).argmin() - FASTEST
        < own.scene.shape[1] - MARGIN
    ):
        return 0  # a line of the scene would have left the frame
    # Something may be passing on one side, so either side's motion will do.
    is_fair = misfits <= AS_GOOD * misfits.min(axis=1, keepdims=True) + 0.02
    fair = np.flatnonzero(is_fair.any(axis=0)) - FASTEST
    moves = np.unique(fair[:, None] + [-0.5, -0.25, 0, 0.25, 0.5])
    course = line.fit.shape.course(len(own.ridges))
    strength, others = own.ridges_along(course), other.ridges_along(course + moves[:, None])
    likeliest = np.argsort(abs(others - strength).mean(axis=1))[:6]
    usual, others = abs(strength).mean() + 1e-6, others[likeliest]
    others *= (usual / (abs(others).mean(axis=1, keepdims=True) + 1e-6)).clip(1 / GAIN, GAIN)
    rows = np.arange(len(strength)) + np.arange(-TILT, TILT + 1)[:, None]
    gaps = medians(abs(others.take(rows, axis=1, mode="clip") - strength))
    best, tilt = np.unravel_index(gaps.argmin(), gaps.shape)
    if gaps[best, tilt] < REPEATED * usual:
        return 0
    # Grain makes a faint line differ too, but as much as the picture beside it.
    sides = course + np.array([[-BESIDE], [BESIDE]])
    moved = other.ridges_along(sides + moves[likeliest[best]]).take(rows[tilt], axis=1, mode="clip")
    grain = medians(abs(moved - own.ridges_along(sides))).min()
    return 1 if gaps[best, tilt] > STEADY * usual + grain else -1


class Link(NamedTuple):
    """A line's place in the next frame, and a vote for a scratch (1), against (-1) or neither."""

    line: int
    vote: int


def _links(own: Traced, other: Traced) -> dict[int, Link]:
    links = {}
    for number, line in enumerate(own.lines):
        gaps = [
            abs(e.column - line.column) + 1e9 * (e.is_bright != line.is_bright) for e in other.lines
        ]
        if gaps and min(gaps) <= _wander(own):
            index = int(np.argmin(gaps))
            links[number] = Link(index, _vote(line, own, other))
    return links


class _Held(NamedTuple):
    traced: Traced
    #: To the frame before, and to the one after.
    links: dict[int, dict[int, Link]]


def _scratches(held: Sequence[_Held], at: int) -> list[Line]:
    found = []
    for number, line in enumerate(held[at].traced.lines):
        votes = []
        for step in (-1, 1):
            index = number
            for place in range(at, at + step * VOTERS, step):
                if (link := held[place].links[step].get(index)) is None:
                    break
                index = link.line
                votes.append(link.vote)
        if votes.count(1) >= max(2, ODDS * votes.count(-1)):
            found.append(line)
    return found


def _corrected(held: Sequence[_Held], at: int) -> Plane:
    own, lines = held[at].traced, _scratches(held, at)
    known, sought = [(each.is_bright, each.column) for each in lines], []
    for distance in range(1, HINTS + 1):
        for place in (at - distance, at + distance):
            for line in _scratches(held, place) if 0 <= place < len(held) else ():
                gaps = (
                    abs(x - line.column) for is_bright, x in known if is_bright == line.is_bright
                )
                if min(gaps, default=np.inf) > distance * _wander(own):
                    known.append((line.is_bright, line.column))
                    sought.append(line)
    return own.without(lines, sought)


def corrected(pictures: Iterable[Plane], bits: int, lit: int) -> Iterator[Plane]:
    """Each picture without its scratches, once `REACH` more have come or there are no more."""

    def linked() -> Iterator[_Held]:
        last = None
        for picture in pictures:
            new = _Held(Traced(picture, bits, lit), {-1: {}, 1: {}})
            if last:
                forward = last.links[1] = _links(last.traced, new.traced)
                new.links[-1] = {link.line: link._replace(line=n) for n, link in forward.items()}
            yield (last := new)

    return starmap(_corrected, sliding(linked(), REACH, REACH))
