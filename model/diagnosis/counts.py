"""Recognises sparse counts and speckle, whose lone bright samples are signal and not damage."""

from collections.abc import Sequence

import numpy as np

from ..operators.windows import Plane, steps_in, window

#: The least share of samples with no event.
EMPTY = 0.25
#: Fewer events than both of these are likelier to be faults than a measurement.
FEWEST_EVENTS, LEAST_SHARE = 16, 0.005
#: The lowest tenth of events are at least this share of the usual one.
GAP = 0.3
#: Speckle reaches this many times as far above its median as below.
LOPSIDED = 1.15


def event_height(tiles: Sequence[Plane]) -> int:
    """The usual height of an event, or 0 if the samples are not sparse counts."""
    samples = np.concatenate(tiles, axis=None)
    floor, above = np.quantile(samples, (0.01, EMPTY), method="lower")
    if floor != above:
        return 0
    if 2 * np.count_nonzero(samples == samples.max()) > np.count_nonzero(samples <= floor):
        return 0  # salt and pepper
    events = samples[samples > floor]
    if events.size < min(FEWEST_EVENTS, LEAST_SHARE * samples.size):
        return 0
    # Noise that zero has clipped comes right down to the floor. Counts start a whole event up.
    if np.quantile(events, 0.1) - floor < GAP * (np.median(events) - floor):
        return 0
    touching = sum(
        int(np.count_nonzero((tile > floor) & np.any(window(tile <= floor, 3, "reflect"), axis=0)))
        for tile in tiles
    )
    # The parts of a picture on black are mostly far from the black.
    if 2 * touching < events.size or _is_picture(tiles, floor, events):
        return 0
    return int(np.median(events)) - int(floor)


def _is_picture(tiles: Sequence[Plane], floor: int, events: Plane) -> bool:
    """Whether events side by side are alike, as what is left of a picture under pepper is."""
    low, high = np.quantile(events, (0.1, 0.9))
    pairs = np.concatenate([[t[:, 1:].ravel(), t[:, :-1].ravel()] for t in tiles], axis=1)
    pairs = pairs[:, ((pairs > floor) & (pairs < pairs.max(initial=0))).all(axis=0)]
    if pairs.shape[1] < FEWEST_EVENTS:
        return False
    left, right = pairs.clip(low, high)
    return bool(abs(left - right).mean() < 0.6 * abs(left - right[::-1]).mean())


def speckle_span(tiles: Sequence[Plane]) -> int:
    """The span of most samples if they are lopsided noise with a long bright tail, or else 0."""
    low, middle, high = np.quantile(np.concatenate(tiles, axis=None), (0.1, 0.5, 0.9))
    step = np.median(steps_in(tiles))
    return int(high - low) if high - middle > 1.3 * (middle - low) < 2 * step else 0


def is_speckle(tiles: Sequence[Plane]) -> bool:
    """Whether the noise itself is lopsided, and not just the scene, as lines or stars make it."""
    if speckle_span(tiles) < 8:
        return False
    for size in ((1, 5), (5, 1)):
        parts = [tile[:256, :256].astype(np.int32) for tile in tiles]
        taps = [
            np.concatenate(each, axis=None)
            for each in zip(*(window(p, size, "reflect") for p in parts))
        ]
        low, high = np.quantile(taps.pop(2) - np.median(taps, axis=0), (0.15, 0.85))
        if high < -LOPSIDED * low:
            return False
    return True
