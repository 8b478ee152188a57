"""The last checks before "auto" hands a result over."""

from typing import NamedTuple

import numpy as np

from .. import finders
from ..filter import planes, strips
from ..operators.windows import Plane, distance, gather, window
from ..sensor.settings import squares_of
from .choice import Choice
from .rules.impulses import FEW_SHARE, FEW_SPECKS

#: A result may change this many times the samples that were found damaged, and a few more.
OVERREACH, ALLOWANCE = 4, 32
#: A smaller change than this, in 8-bit steps, does not count.
VISIBLE = 16
#: A plain defect is this many sigmas high. `sensor` may trim this many fainter ones for each.
PLAIN, TRIMMED = 8, 100
#: Two opposite neighbours' shares of a spot's height, multiplied, if it is 1.4 pixels wide.
SHARPEST = 0.06


class Review(NamedTuple):
    #: How many samples changed, if that is far more than were found damaged; or else 0.
    excess: int
    #: All that plainly needed mending was a few specks, which can be corrected by themselves.
    only_specks: bool = False


def review(before: Plane, after: Plane, choice: Choice, bayer: bool) -> Review:
    if "sensor" in choice.filters and not choice.find:
        return _review_sensor(before, after, bayer)
    if choice.damaged is None:
        return Review(0)
    visible = VISIBLE << int(choice.options.get("used_bits", choice.bits)) - 8
    changed = sum(
        int(np.count_nonzero(distance(before[rows], after[rows]) >= visible))
        for rows, _, _ in strips(before.shape, 0)
    )
    return Review(changed * (changed > OVERREACH * choice.damaged * before.size + ALLOWANCE))


class _Moves(NamedTuple):
    """What `sensor` did to one channel: a count, and the places of the tall moves."""

    changed: int
    rows: Plane
    columns: Plane
    too_sharp: Plane


def _moves(old: Plane, new: Plane, bayer: bool) -> _Moves:
    changed, found, sharp = 0, [], []
    for _, padded, inner in strips(old.shape, 4):
        moves = distance(old[padded], new[padded])
        places = np.flatnonzero(moves[inner]) + inner.start * old.shape[1]
        was, now = (_around(each[padded], places) for each in (old, new))
        # Samples two apart are of one colour in a mosaic too.
        steps = [abs(each[2:] - each[:-2]) for each in (now, now.swapaxes(0, 1))]
        sigma = np.sort(np.reshape(steps, (70, places.size)), axis=0)[35]
        tall = moves.take(places) >= np.maximum(PLAIN * sigma, VISIBLE)
        changed += places.size
        found.append(places[tall] + padded.start * old.shape[1])
        sharp.append((bayer | _are_too_sharp(was, now, sigma))[tall])
    return _Moves(changed, *np.divmod(np.concatenate(found), old.shape[1]), np.concatenate(sharp))


def _review_sensor(before: Plane, after: Plane, bayer: bool) -> Review:
    channels = [_moves(old, new, bayer) for old, new in zip(planes(before), planes(after))]
    changed = sum(each.changed for each in channels)
    rows, columns, sharp = (np.concatenate(parts) for parts in list(zip(*channels))[1:])
    # A soft line that it wears down from end to end is the scene's.
    soft_lines = (np.bincount(each[~sharp]) for each in (rows, columns))
    worn = sum(n[2 * n > length].sum() for n, length in zip(soft_lines, before.shape[1::-1]))
    if changed > TRIMMED * sharp.sum() or 4 * worn > rows.size:
        return Review(changed)
    few = 0 < rows.size <= max(2 * FEW_SPECKS, 2 * FEW_SHARE * before.size)
    return Review(0, few and bool(finders.find(["specks"], before, bayer)[rows, columns].all()))


def _around(plane: Plane, places: Plane) -> Plane:
    return gather(plane, 7, "replicate", places).astype(np.float32).reshape(7, 7, places.size)


def _are_too_sharp(was: Plane, now: Plane, sigma: Plane) -> Plane:
    """Whether the middle of each window is sharper, in some direction, than optics can make it.

    All over a Gaussian spot, the product of opposite neighbours is one share of a sample squared.
    """
    ground = np.sort(now.reshape(49, sigma.size), axis=0)[12]
    heights = abs(was[2:5, 2:5] - ground).reshape(9, sigma.size)
    shares = (heights + sigma) / np.maximum(heights[4], 1)
    products = shares[:4] * shares[:4:-1]
    return np.minimum(products[1::2], np.sqrt(products[::2])).min(axis=0) < SHARPEST


def is_inverted(mask: Plane, picture: Plane, bayer: bool) -> bool:
    """Whether a mask covers most pixels, and those that it leaves are too few or the odd ones."""
    share = mask.mean()
    if share <= 0.5 or share > 0.95:
        return bool(share > 0.95)
    odd, marked = [], []
    for square in squares_of(mask.shape):
        first = next(planes(picture[square]))
        for plane, flags in zip(planes(first, bayer), planes(mask[square], bayer)):
            odd.append(abs(plane - np.median(window(plane, 5, "reflect"), axis=0)).ravel())
            marked.append(flags.ravel())
    oddness, inside = np.concatenate(odd), np.concatenate(marked)
    if inside.all() or not inside.any():
        return False
    return bool(oddness[~inside].mean() > 2 * oddness[inside].mean())
