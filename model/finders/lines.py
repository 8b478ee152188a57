"""Whole rows and columns that are dead or offset, found in units of the noise along them."""

from typing import NamedTuple

import numpy as np

from ..diagnosis.artwork import is_drawn
from ..operators.quantiles import medians
from ..operators.windows import Plane, squares_of

WIDEST, SHORTEST = 3, 16
#: At most this many samples along each line are looked at, and it must hold in each of its parts.
MOST_ALONG, PARTS = 512, 4
#: A line's steps are this many times those that chance and the scene give the lines near it.
SIGNIFICANT = 8
#: Optics leave more than this share of a line's height on the lines beside it.
SHOULDER = 0.03
#: The least share of a line's samples that are off.
SOLID = 0.62


def find(plane: Plane) -> Plane:
    if is_drawn([plane[square] for square in squares_of(plane.shape)], 0):
        return np.zeros(plane.shape, bool)
    columns, rows = (_columns(each).hard for each in (plane, plane.T))
    edges = [each[end] for each in (columns, rows) for end in (0, -1)]
    if sum(edges) > 2:  # a frame round the picture
        for each in (columns, rows):
            each[:WIDEST] = each[-WIDEST:] = False
    return rows[:, None] | columns


def are_dead(picture: Plane, found: Plane) -> bool:
    """Whether lines are stuck at one value, and are no part of a border that other edges have."""
    if min(found.shape) < SHORTEST or np.ptp(picture[found], axis=0).max():
        return False
    if found.all(axis=0).any() and found.all(axis=1).any():
        return False
    for turns in range(4):
        rim, taken = (np.rot90(each, turns)[: 2 * WIDEST] for each in (picture, found))
        steps = abs(np.diff(rim.astype(np.int32), axis=0)).reshape(len(rim) - 1, -1).mean(axis=1)
        if not taken.all(axis=1).any() and steps.max() > 3 * steps.min() + 1:
            return False
    return True


def are_covered(picture: Plane, found: Plane) -> bool:
    """Whether lines lie at the edge, and are dark but live, as a sensor's reference pixels are."""
    if found[WIDEST:-WIDEST, WIDEST:-WIDEST].any():
        return False
    own = picture[found]
    return bool(np.ptp(own, axis=0).all() and np.median(own) < np.median(picture[::4, ::4]))


def is_spectrum(plane: Plane) -> bool:
    """Whether several straight lines cross a picture, and most are as soft as optics make them."""
    return any(_columns(each).soft >= 3 for each in (plane, plane.T))


class _Columns(NamedTuple):
    hard: Plane
    #: How many soft lines there are, if they are not outnumbered.
    soft: int = 0


def _columns(plane: Plane) -> _Columns:
    from scipy import ndimage  # slow to import

    height, width = plane.shape
    found = np.zeros(width, bool)
    if height < SHORTEST or width < 2 * WIDEST + 2:
        return _Columns(found)
    rows = np.linspace(0, height - 1, min(height, MOST_ALONG)).astype(int)
    steps = np.diff(plane[rows].astype(np.int32), axis=1)
    usual = medians(steps.T)
    slope = ndimage.median_filter(usual, 9, mode="mirror")
    profile = usual - slope
    by_part = np.array([medians(part.T) for part in np.array_split(steps, PARTS)]) - slope
    noise = ndimage.median_filter(
        medians(abs(steps - usual.astype(np.float32)).T), 9, mode="mirror"
    )
    ripple = ndimage.median_filter(abs(profile), 31, mode="mirror") * 1.5
    error = np.maximum(np.maximum(1.9 * noise / np.sqrt(len(rows)), ripple), 0.4)
    steady = (by_part * np.sign(profile) > abs(profile) / 4).all(axis=0)
    is_step = steady & (abs(profile) > np.maximum(SIGNIFICANT * error, 1.5 * noise))
    # Rows of focus pixels are dotted, and the good samples between them must stay.
    shares = (steps[:, is_step] - slope[is_step]) / profile[is_step]
    is_step[is_step] = (shares > 1 / 4).mean(axis=0) > SOLID

    def is_hard(at: int, outward: int) -> bool:
        beyond = at + outward
        if not 0 <= beyond < len(profile):
            return True
        return bool(abs(profile[beyond]) <= SHOULDER * abs(profile[at]) + 3 * error[at])

    # Step n lies between columns n and n + 1.
    places = np.flatnonzero(is_step)
    soft = hard = 0
    for run in (
        np.split(places, np.flatnonzero(np.diff(places) > WIDEST) + 1) if places.size else ()
    ):
        first, last = run[0], run[-1]
        returns = abs(profile[first : last + 1].sum()) < 0.3 * abs(profile[run]).max()
        flat_topped = min(abs(profile[[first, last]])) > 0.7 * abs(profile[run]).max()
        if not (flat_topped and is_hard(first, -1) and is_hard(last, 1)):
            soft += 1
            continue
        hard += 1
        if returns:
            found[first + 1 : last + 1] = last - first <= WIDEST
        elif last < WIDEST:
            found[: last + 1] = True
        elif first >= width - 1 - WIDEST:
            found[first + 1 :] = True
    # Among the lines of a spectrum, one that looks hard is only narrow.
    return _Columns(found) if soft < hard else _Columns(np.zeros(width, bool), soft)
