"""Impulse noise: samples that were replaced at random, by one code or by any.

It is measured where a sample's four nearest neighbours agree, as the `impulse` core does. Whether
they agree does not depend on the sample, so these places are a fair sample of the noise.
"""

from typing import NamedTuple

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.noise import FLAT_SPAN, OUTLIER_GAP, flat_and_outlying
from unspeck.model.operators.windows import Plane, window

FEWEST = 8
#: The rate may vary between the cells of a grid of this side by this share, beyond chance.
GRID, UNEVEN = 6, 0.5
#: This share of neighbouring samples agree where a picture lies under the noise. Chance gives 0.12.
PICTURE_UNDER = 0.16
#: In a picture, neighbours agree this many times as often as distant samples do.
PICTURE_CONTRAST = 1.5
#: Optics spread more than this share of a peak onto its neighbours.
HALO = 0.05


class Impulses(NamedTuple):
    """The outliers at flat places.

    Attributes
    ----------
    rate
        Their share of those places.
    stuck
        The least and the greatest code, each if outliers gather at it.
    is_random
        Their values spread over the whole range, and are not the tail of a narrower distribution.
    is_two_sided
        Some lie above their neighbours, and some below.
    is_noise
        They fall evenly and leave their neighbours alone, on a picture that shows between them.
    """

    rate: float = 0
    stuck: tuple[int | None, int | None] = (None, None)
    is_random: bool = False
    is_two_sided: bool = False
    is_noise: bool = False


def measure(
    picture: Plane, valid: Plane, bayer: bool, shift: int, ends: tuple[int, int]
) -> Impulses:
    """Only `valid` samples count. The detail spans `shift` bits more than 8, between the `ends`."""
    (low, high), gap = ends, OUTLIER_GAP + FLAT_SPAN // 2 << shift
    chances, found, pairs, places = np.zeros((2, GRID**2)), [], np.zeros((2, 2)), 0
    for plane, counted in zip(planes(picture.astype(np.int32), bayer), planes(valid, bayer)):
        # The bars around a picture may have been added after its noise.
        counted = counted & (np.ptp(plane, axis=0) > 0) & (np.ptp(plane, axis=1) > 0)[:, None]
        flat, is_outlier = (each & counted for each in flat_and_outlying(plane, shift, "reflect"))
        taps = window(plane, 5, "reflect")
        y, x = (np.arange(length) * GRID // length for length in plane.shape)
        cells, near = y[:, None] * GRID + x, taps[11] + taps[13]
        # The range that an outlier has to land in, below its neighbours and above them.
        at = np.flatnonzero(flat)
        own_cells, middles = cells.take(at), near.take(at) / 2
        for chance, room in zip(chances, (middles - low - gap, high - middles - gap)):
            chance += np.bincount(own_cells, room.clip(0) / max(high - low, 1), GRID**2)
        at = np.flatnonzero(is_outlier)
        pairs_at = (each.take(at) / 2 for each in (near, taps[10] + taps[14]))
        found.append([plane.take(at), *pairs_at, cells.take(at)])
        inner = counted & (plane > low) & (plane < high)
        for pair, lag in zip(pairs, (1, plane.size // 2 + plane.shape[1] // 2)):
            both = inner & np.roll(inner, lag)
            pair += (
                np.count_nonzero(both & (abs(plane - np.roll(plane, lag)) < FLAT_SPAN << shift)),
                np.count_nonzero(both),
            )
        places += int(np.count_nonzero(flat))
    values, near, far, cells = map(np.concatenate, zip(*found))
    if len(values) < FEWEST:
        return Impulses()
    is_up = values > near
    room = np.where(is_up, high - near, near - low) - gap
    reach = ((abs(values - near) - gap) / np.maximum(room, 1)).clip(0, 1)
    at_end = values == np.where(is_up, high, low)
    stuck = [
        end
        if np.sum(at_end & side)
        >= max(FEWEST / 2, np.sum(side) / 4, 2 * np.sum(side & ~at_end & (reach > 7 / 8)))
        else None
        for end, side in ((low, ~is_up), (high, is_up))
    ]
    # The picture's own detail makes some small outliers, so only the larger ones are counted on.
    is_far = reach > 0.2
    counts = np.array(
        [np.bincount(cells[is_far & side], minlength=GRID**2) for side in (~is_up, is_up)]
    )
    if counts.sum() < FEWEST:
        return Impulses(float(len(values) / places))
    due = chances.sum(axis=1) / max(chances.sum(), 1e-9) * counts.sum()
    spread = reach[is_far & (room > gap) & ~at_end]
    is_random = len(spread) >= FEWEST and np.mean(spread > 0.6) > 0.3
    is_noise = np.median(((near - far) / (values - near))[is_far]) < HALO
    beside, apart = pairs[:, 0] / np.maximum(pairs[:, 1], picture.size / 500)
    is_noise &= beside > PICTURE_UNDER
    # The empty pixels among sparse counts are random too, but no picture lies under them.
    is_noise &= (stuck[0] is None) == (stuck[1] is None) or beside > PICTURE_CONTRAST * apart
    return Impulses(
        float(len(values) / places),
        (stuck[0], stuck[1]),
        bool(is_random and (counts.sum(axis=1) > due / 3 - 2).all()),
        bool(counts.sum(axis=1).min() >= 3),
        bool(is_noise and _unevenness(counts, chances) < UNEVEN),
    )


def _unevenness(counts: Plane, chances: Plane) -> float:
    """The rate's coefficient of variation between cells, less what Poisson counting gives."""
    rates = counts.sum(axis=1) / np.maximum(chances.sum(axis=1), 1e-9)
    due, seen = rates @ chances, counts.sum(axis=0)
    excess = np.sum((seen - due) ** 2 / np.maximum(due, 1)) - 1.5 * GRID**2
    return float(np.sqrt(max(excess, 0) / seen.sum()))
