"""Fills samples that are known to be bad: rough means first, then passes that follow edges."""

from itertools import count
from typing import NamedTuple

import numpy as np

from .interpolate import Predictor, predict, weighted_mean
from .tables import Tables, numbered
from .windows import Plane

NEAR_KERNEL = (1, 4, 8, 4, 1)
#: Weights of good samples under `NEAR_KERNEL` that part the tables' groups, deepest hole first.
SUPPORT_STEPS = (32, 96, 192)


class Inpainting(NamedTuple):
    """The kernel for samples with no good one in their 5x5 window, and the passes that follow."""

    far_kernel: tuple[int, ...]
    passes: tuple[Predictor, ...]
    #: The far kernel's weights down, where they are not those across.
    far_down: tuple[int, ...] = ()
    #: The name of each pass's tables, where that is not "pass" and its number.
    names: tuple[str, ...] = ()

    @property
    def named_passes(self) -> list[tuple[str, Predictor]]:
        return list(zip(self.names or (f"pass{n}" for n in count()), self.passes))

    @property
    def depth(self) -> int:
        """A bad sample is filled if a good one is no more rows and columns away than this."""
        return len(NEAR_KERNEL) // 2 + len(self.far_down or self.far_kernel) // 2

    @property
    def vertical_radius(self) -> int:
        return self.depth + sum(predictor.radius for predictor in self.passes)


def inpaint(
    plane: Plane, bad: Plane, how: Inpainting, tables: Tables, *, bits: int, shift: int, border: str
) -> Plane:
    """Replace the bad samples of an int32 plane. Those too deep in a hole stay as they are."""
    near, support = weighted_mean(plane, ~bad * np.int32(1), NEAR_KERNEL, border)
    near, served = np.where(bad, near, plane), support > 0
    far, reached = weighted_mean(near, served * np.int32(1), how.far_kernel, border, how.far_down)
    estimate = np.where(served, near, np.where(reached > 0, far, plane))
    moving = bad & (reached > 0)
    group = sum((support >= step) * np.int32(1) for step in SUPPORT_STEPS)
    for name, predictor in how.named_passes:
        weights = numbered(tables, name)
        better = predict(estimate, predictor, weights, group, bits=bits, shift=shift, border=border)
        estimate = np.where(moving, better.value, estimate)
    return estimate
