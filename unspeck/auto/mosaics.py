"""Recognises a colour mosaic: its samples are more like those a period away than those between."""

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.windows import SQUARES, Plane, distance, squares_of
from unspeck.model.sensor.mosaic import SIDE

from .clusters import quantile

BAYER = 2
NAMES = {BAYER: "a Bayer mosaic", 4: "a quad Bayer or other 4x4 mosaic"}
NAMES |= dict.fromkeys((3, 6), "an X-Trans or other 6x6 mosaic")
LONGEST_PERIOD = 8
#: The periods of sensors' mosaics, for which less evidence will do.
USUAL = (2, 3, 4, 6)
#: Samples a period apart differ by at most this share of what nearer ones do.
CONTRAST = 0.8
GLANCE_SIDE = 32


def advice_for(period: int) -> tuple[str, str]:
    """What such a picture may be, and any words that end a warning about it."""
    name = NAMES.get(period, f"a mosaic or pattern that repeats every {period} pixels")
    return name, "; for sensor, give its --mosaic" * (BAYER < period <= SIDE)


def period_of(picture: Plane, *, at_a_glance: bool = False) -> int:
    """The side of the pattern that repeats both down and across the first channel, or 1.

    A glance sees only a few small squares, on the diagonal of a large picture.
    """
    plane = next(planes(picture))
    places = squares_of(plane.shape)
    if at_a_glance and len(places) == SQUARES**2:
        places = squares_of(plane.shape, GLANCE_SIDE)[:: SQUARES + 1]
    squares = np.stack([plane[place] for place in places])
    longest = min(LONGEST_PERIOD, min(plane.shape) // 2)
    if longest < BAYER:
        return 1
    # Chance alone moves a small picture's roughness further.
    contrast = CONTRAST - 4 / np.sqrt(squares.size)
    down = _roughness(squares, longest)
    if _period([down], contrast) == 1:
        return 1
    across = _roughness(np.ascontiguousarray(squares.swapaxes(1, 2)), longest)
    return _period([down, across], contrast)


def _period(ways: list[Plane], contrast: float) -> int:
    # Each way, by each measure, against each lag.
    roughness, period = np.stack(ways), 1
    if (roughness >= contrast * np.maximum.accumulate(roughness, axis=2)).all():
        return 1
    for lag in range(BAYER, roughness.shape[2] + 1):
        if period > 1:
            nearer = roughness[..., period - 1] if lag % period == 0 else 0
        else:
            nearer = (np.max if lag in USUAL else np.min)(roughness[..., : lag - 1], axis=2)
        is_dip = roughness[..., lag - 1] <= roughness[..., lag - 1 : lag + 1].min(axis=2)
        if (is_dip & (roughness[..., lag - 1] < contrast * nearer)).all(axis=0).any():
            period = lag
    return period


def _roughness(squares: Plane, longest: int) -> Plane:
    """The mean difference between rows 1 to `longest` apart: with the largest held down, and not.

    The first sees through damage, and the second sees a scene that is mostly dark.
    """
    count, height, width = squares.shape
    lags = np.arange(1, longest + 1)
    # With rows first, each lag is one run of memory. Its last rows have no partner, and stay 0.
    rows = np.ascontiguousarray(squares.swapaxes(0, 1)).reshape(height, -1)
    differences = np.zeros((longest, *rows.shape), rows.dtype)
    for lag, own in enumerate(differences, 1):
        own[:-lag] = distance(rows[lag:], rows[:-lag])
    most = max(float(quantile(differences[0, :-1].astype(np.float32), 0.8)), 1)
    held, whole = (
        each.sum(axis=1, dtype=np.uint32).sum(axis=1)
        for each in (np.minimum(differences, np.full_like(rows, int(most))), differences)
    )
    excess = most % 1 and most % 1 * np.count_nonzero(differences > most, axis=(1, 2))
    return np.asarray(np.array([held + excess, whole]) / (count * width * (height - lags)))
