"""Lone samples that neither noise nor optics could have made."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..diagnosis.artwork import is_drawn
from ..diagnosis.counts import event_height, speckle_span
from ..filter import strips
from ..operators.windows import Plane, gather, squares_of, steps_in, window

#: A speck stands out by this many times the span of the samples around it: about 12 sigma.
SPANS = 3
#: It also stands out by this many levels or events, where there is next to no noise.
LEAST_HEIGHT = 24
#: Its eight neighbours hold at most this share of its height. A spot 1 pixel wide has 0.27.
HALO = 0.12
#: Samples stuck at one value count as one speck, up to this many.
MOST_STUCK = 4

_DISTANCE = np.maximum(*abs(np.mgrid[-2:3, -2:3])).ravel()


class _Peaks(NamedTuple):
    """Flat places, the share of each one's height that lies around it, and the doubt in that."""

    places: Plane
    halos: Plane
    doubts: Plane

    @property
    def are_of_sharp_optics(self) -> bool:
        return bool(
            np.count_nonzero(self.halos - self.doubts > HALO) > max(1, self.places.size / 8)
        )


def find(plane: Plane) -> Plane:
    found, peaks = np.zeros(plane.shape, bool), _all_peaks(plane)
    # Among real spots, a halo that noise could hide is taken to be there.
    if peaks.are_of_sharp_optics:
        places = peaks.places[(peaks.halos <= HALO) & (peaks.doubts <= 2 * HALO)]
    else:
        places = peaks.places[peaks.halos - peaks.doubts <= HALO]
    if places.size and is_drawn(_squares(plane), max(int(np.ptp(plane)).bit_length() - 8, 0)):
        places = _not_drawn(plane, places)
    found.put(places, True)
    return found


def has_sharp_spots(plane: Plane) -> bool:
    """Whether there are real peaks so narrow that only their halos tell them from specks."""
    return _all_peaks(plane).are_of_sharp_optics


def _squares(plane: Plane) -> list[Plane]:
    return [plane[square] for square in squares_of(plane.shape)]


def _all_peaks(plane: Plane) -> _Peaks:
    if plane.size < 25:
        return _Peaks(*np.zeros((3, 0), np.intp))
    squares = _squares(plane)
    detail = np.quantile(steps_in(squares), 0.9)
    least = max(
        LEAST_HEIGHT * max(event_height(squares), 1),
        7 * speckle_span(squares),
        int(min(6 * detail, np.ptp(plane) / 3)),  # a glint is no taller than the other detail
    )
    found = []
    for (_, padded, inner), sign in product(strips(plane.shape, 2), (1, -1)):
        peaks = _peaks(sign * plane[padded].astype(np.int32), inner, least)
        found.append(peaks._replace(places=peaks.places + padded.start * plane.shape[1]))
    return _Peaks(*map(np.concatenate, zip(*found)))


def _peaks(part: Plane, inner: slice, least: int) -> _Peaks:
    taps = window(part, 5, "reflect")
    likely = np.zeros(part.shape, bool)
    for first, second in ((2, 22), (10, 14)):
        gap = part - np.maximum(taps[first], taps[second])
        likely[inner] |= (gap >= np.maximum(SPANS * abs(taps[first] - taps[second]), least))[inner]
    places = np.flatnonzero(likely)
    around = gather(part, 5, "reflect", places)
    # Past an edge, the mirror would show a speck to itself.
    inside = np.pad(np.ones(part.shape, bool), 2)
    rows, columns = np.divmod(places, part.shape[1])
    inside = np.stack([inside[rows + y, columns + x] for y, x in np.ndindex(5, 5)])
    around = np.where(inside, around, np.sort(around, axis=0)[12])
    centre, near, ring = around[12], around[_DISTANCE == 1], around[_DISTANCE == 2]
    span, stuck = np.ptp(ring, axis=0), near == centre
    level = ring.mean(axis=0)
    keep = (centre - ring.max(axis=0) >= np.maximum(SPANS * span, least)) & (
        (near.max(axis=0) <= centre) & (stuck.sum(axis=0) < MOST_STUCK)
    )
    height = np.maximum(centre - level, 1)
    halo = abs(np.where(stuck, 0, near - level).sum(axis=0))
    # Three sigma of that sum, as the ring spans about 3.5.
    return _Peaks(places[keep], (halo / height)[keep], (3 * span / height)[keep])


def alone_in_mosaic(mosaic: Plane, found: Plane) -> Plane:
    """Those specks of a mosaic's phases that the other colours beside them do not share."""
    places = np.flatnonzero(found)
    around = gather(mosaic, 7, "reflect", places).astype(np.int32).reshape(7, 7, places.size)
    alike = [around[:3, 2:5], around[4:, 2:5], around[2:5, :3], around[2:5, 4:]]
    heights = around[2:5, 2:5] - np.median(alike, axis=0)
    beside = heights[::2, 1].sum(axis=0) + heights[1, ::2].sum(axis=0)
    alone = np.zeros_like(found)
    alone.put(places[abs(beside) < 2 * HALO * abs(heights[1, 1])], True)
    return alone


def _not_drawn(plane: Plane, places: Plane) -> Plane:
    """In a drawing, a dot is meant if there is a stroke near it, or much else has its tone."""
    around = gather(plane, 9, "reflect", places)
    alone = (around != np.median(around, axis=0)).sum(axis=0) <= MOST_STUCK
    is_ink = np.bincount(plane.ravel())[plane.take(places)] > 3 * MOST_STUCK
    nothing_else = np.count_nonzero(plane != np.median(plane)) <= 2 * len(places)
    return places if nothing_else else places[alone & ~is_ink]
