"""Where in one frame a thin line runs from top to bottom."""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..operators.windows import Plane, ranked, window

BANDS = 16
#: Columns for each row: about one degree.
STEEPEST = 0.016
#: A sample counts in full once it is this far from its background, in 8-bit steps.
CLIP = 3
#: A line of a tone cannot show on a picture that is nearer to that tone than this.
VISIBLE = 48
#: Of the full count: the mean over the frame, and over its weakest quarter.
LEAST_MEAN, LEAST_WEAK = 0.25, -0.1
#: The picture's edge is a line too.
MARGIN = 5
MOST_LINES = 48


class Candidate(NamedTuple):
    score: float
    is_bright: bool
    #: At half height; and from there to the last row.
    column: float
    lean: float


def background(plane: Plane) -> Plane:
    """The picture without lines up to 6 wide. An edge or a slope is its own background."""
    return ranked(window(plane, (1, 13), "replicate")[::2], keep=4)[3]


@fused()
def _votes(plane: Plane, clip: int) -> tuple[Plane, Plane]:
    under = background(plane)
    gap = plane.astype(np.int32) - under.astype(np.int32)
    return under, gap.clip(-clip, clip).astype(np.int16)


def by_band(plane: Plane, bands: int) -> Plane:
    if bands == len(plane):
        return plane.astype(np.float32)
    edges = np.linspace(0, len(plane), bands + 1).round().astype(int)
    sums = [plane[a:b].sum(axis=0, dtype=np.int32) / (b - a) for a, b in pairwise(edges)]
    return np.array(sums, np.float32)


def search(plane: Plane, bits: int, rows: int) -> tuple[Plane, list[Candidate]]:
    """The background, and the likeliest lines, best first. Each row stands for `rows`."""
    from scipy.ndimage import maximum_filter1d

    (height, width), unit = plane.shape, 1 << bits - 8
    under, votes = _votes(plane, CLIP * unit)
    bands = min(BANDS, height // 4)
    if bands < 4 or width <= 2 * MARGIN:
        return under, []
    votes, level = by_band(votes, bands) / (CLIP * unit), by_band(under[::2], bands) / unit
    reach = int(STEEPEST * rows * height / 2 + 1.5)
    leans, places = (
        np.arange(-2 * reach, 2 * reach + 1) / 2,
        np.linspace(-1, 1, 2 * bands + 1)[1::2],
    )
    shifts = np.rint(np.outer(leans, places)).astype(int) + reach
    found = []
    for is_bright in (False, True):
        shows = ((255 - level if is_bright else level) / VISIBLE).clip(0, 1)
        # Where a line could not show, it gets the benefit of the doubt.
        counts = (votes if is_bright else -votes) + (1 - shows) * (LEAST_MEAN - 0.1)
        views = np.lib.stride_tricks.sliding_window_view(
            np.pad(counts, ((0, 0), (reach, reach))), width, 1
        )
        means = reduce(np.add, (views[band, shifts[:, band]] for band in range(bands))) / bands
        best = np.max(means, axis=0)
        is_peak = (best >= maximum_filter1d(best, 5)) & (best > LEAST_MEAN)
        for column in np.flatnonzero(is_peak[MARGIN:-MARGIN]) + MARGIN:
            lean = np.argmax(means[:, column] - 1e-3 * abs(leans))
            along = np.sort(views[np.arange(bands), shifts[lean], column])
            if along[: bands // 4].mean() > LEAST_WEAK:
                found.append(Candidate(float(best[column]), is_bright, float(column), leans[lean]))
    return under, sorted(found, reverse=True)[:MOST_LINES]
