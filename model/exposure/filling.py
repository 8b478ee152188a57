"""Filling a few scattered samples, at a cost that goes by their number."""

import numpy as np

from ..operators.windows import Plane
from .spots import in_parts, windows_at

#: A wider window is tried unless it holds this many good samples.
ENOUGH, WIDEST = 3, 4


def medians_around(plane: Plane, bad: Plane, places: Plane, bayer: bool) -> Plane:
    """For each flat index, the median of the nearest good samples of its colour."""
    values, waiting = plane.take(places), np.arange(len(places))
    for radius in range(1, WIDEST + 1):
        still = []
        for part in in_parts(waiting):
            samples, unusable = (
                windows_at(each, places[part], radius, 1 + bayer).reshape(-1, (2 * radius + 1) ** 2)
                for each in (plane, bad)
            )
            ordered = np.sort(np.where(unusable, np.inf, samples), axis=1)
            count, each = np.count_nonzero(~unusable, axis=1), np.arange(len(part))
            middle = (ordered[each, count - 1 >> 1] + ordered[each, count >> 1]) / 2
            served = count >= (ENOUGH if radius < WIDEST else 1)
            values[part[served]] = np.rint(middle[served])
            still.append(part[~served])
        waiting = np.concatenate(still)
    return np.asarray(values)
