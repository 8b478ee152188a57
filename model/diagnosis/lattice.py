"""Finds the step between the values that samples take, such as one photon's worth."""

from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane

#: Damage need not keep to the lattice, so this share of the samples may lie off it.
STRAYS = 0.02
#: How far from a point of the lattice a value may lie, in steps. Floats are rounded.
SLACK = 0.05
#: Longer gaps than this many steps are too easily miscounted to refine the step by.
LONGEST_GAP = 32


class Lattice(NamedTuple):
    """The values `point + n * step`, for whole n."""

    point: float
    step: float

    def floor(self, value: float) -> float:
        return self.point + self.step * np.floor((value - self.point) / self.step + SLACK).item()


def lattice_of(samples: Plane) -> Lattice | None:
    """The coarsest lattice that holds nearly all of some finite float64 samples, if any does."""
    values, counts = np.unique(samples, return_counts=True)
    if len(values) < 2 or not np.isfinite(values[-1] / 2 - values[0] / 2):
        return None
    mode = int(counts.argmax())
    others = counts.sum() - counts[mode]
    for guess in _guesses(values, counts):
        step = _refined(guess, np.diff(values))
        with np.errstate(over="ignore", invalid="ignore"):
            steps = (values - values[mode]) / step
            strays = ~(abs(steps - np.rint(steps)) <= SLACK)
        # Where nearly all samples are one value, only the others are evidence.
        if counts[strays].sum() <= min(STRAYS * counts.sum(), others / 4):
            return Lattice(float(values[mode]), step)
    return None


def _guesses(values: Plane, counts: Plane) -> list[float]:
    """The usual gap between common values, then the least gap between any."""
    common = values[counts * 8 >= np.sort(counts)[-2]]
    return [float(np.quantile(np.diff(common), 0.25, method="lower")), float(np.diff(values).min())]


def _refined(step: float, gaps: Plane) -> float:
    gaps = gaps[gaps < LONGEST_GAP * step]
    steps = np.rint(gaps / step)
    fits = (steps > 0) & (abs(gaps / step - steps) <= 2 * SLACK)
    return float(gaps[fits].sum() / steps[fits].sum()) if fits.any() else step
