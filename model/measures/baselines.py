"""The filters that the papers compare themselves with. They are models only, and not registered."""

import numpy as np

from ..filter import Filter, Restored
from ..operators.windows import (
    Plane,
    distance,
    grow_median,
    mean_of,
    ranked,
    select,
    where_rare,
    window,
)
from ..options import HIGH, LOW, MAX_WINDOW

# Chen and Wu's thresholds for centre weights 1, 3, 5 and 7, and the share of the deviation added.
ACWM_THRESHOLDS = (40, 25, 10, 5)
ACWM_TENTHS_OF_DEVIATION = 3


def _weighted(plane: Plane, ordered: list[Plane], extra_pairs: int) -> Plane:
    """The 3x3 median with the centre counted 1 + 2 * `extra_pairs` times."""
    return np.clip(plane, ordered[4 - extra_pairs], ordered[4 + extra_pairs])


def centre_weighted(plane: Plane, *, bits: int, border: str) -> Restored:
    result = _weighted(plane, ranked(window(plane, 3, border)), 1)
    return Restored(result, result != plane)


def adaptive_centre_weighted(plane: Plane, *, bits: int, border: str) -> Restored:
    samples = window(plane, 3, border)
    ordered = ranked(samples)
    deviation = ranked([distance(sample, ordered[4]) for sample in samples])[4].astype(np.uint32)
    flags = np.zeros(plane.shape, bool)
    for extra_pairs, threshold in enumerate(ACWM_THRESHOLDS):
        apart = distance(plane, _weighted(plane, ordered, extra_pairs)).astype(np.uint32)
        flags |= 10 * apart > ACWM_TENTHS_OF_DEVIATION * deviation + (10 * threshold << bits - 8)
    return Restored(np.where(flags, ordered[4], plane), flags)


def adaptive(plane: Plane, *, bits: int, border: str, max_window: int) -> Restored:
    def decided(samples: list[Plane]) -> Plane:
        least, median, greatest = select(samples, (0, len(samples) // 2, len(samples) - 1))
        centre, settled = samples[len(samples) // 2], (least < median) & (median < greatest)
        return np.where(settled & (least < centre) & (centre < greatest), centre, median)

    def is_unsettled(samples: list[Plane]) -> Plane:
        least, median, greatest = select(samples, (0, len(samples) // 2, len(samples) - 1))
        return (least == median) | (median == greatest)

    result, waiting = plane, np.ones(plane.shape, bool)
    for size in range(3, max_window + 1, 2):
        samples = window(plane, size, border)
        result = where_rare(waiting, decided, result, samples)
        waiting = where_rare(waiting, is_unsettled, waiting, samples)
    return Restored(result, result != plane)


def coupled_window(
    plane: Plane, *, bits: int, border: str, max_window: int, low: int, high: int
) -> Restored:
    extreme = (plane <= low) | (plane >= high)
    one_is_enough = dict.fromkeys(range(3, max_window + 1, 2), 1)
    result, unserved = grow_median(plane, extreme, one_is_enough, border)
    result = where_rare(unserved, mean_of, result, window(plane, max_window, border))
    return Restored(result, extreme)


BASELINES = {
    baseline.name: baseline
    for baseline in (
        Filter(
            name="cwm",
            summary="Ko and Lee's centre-weighted median: 3x3, the centre counted three times",
            own_options=(),
            restore=centre_weighted,
            vertical_radius=lambda settings: 1,
        ),
        Filter(
            name="acwm",
            summary="Chen and Wu's adaptive centre-weighted median, in one pass",
            own_options=(),
            restore=adaptive_centre_weighted,
            vertical_radius=lambda settings: 1,
        ),
        Filter(
            name="amf",
            summary="Hwang and Haddad's adaptive median",
            own_options=(MAX_WINDOW,),
            restore=adaptive,
            vertical_radius=lambda settings: settings["max_window"] // 2,
        ),
        Filter(
            name="dbcwmf",
            summary="the decision-based coupled-window median, as Sethi and Arora describe it",
            own_options=(MAX_WINDOW, LOW, HIGH),
            restore=coupled_window,
            vertical_radius=lambda settings: settings["max_window"] // 2,
        ),
    )
}
