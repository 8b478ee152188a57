"""Edge-directed interpolation, and the inpainting of known holes that is built on it."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from .tables import Tables, look_up, numbered, size_code
from .windows import Plane, window, within

#: One of each opposite pair that `predict` can weigh, as (rows down, columns right).
PAIRS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (0, 0))
#: For each direction, the samples of a 3x3 window that lie along it, in pairs.
ALONG = (
    ((3, 5), (0, 1), (1, 2), (6, 7), (7, 8)),
    ((1, 7), (0, 3), (3, 6), (2, 5), (5, 8)),
    ((0, 8), (1, 5), (3, 7)),
    ((2, 6), (1, 3), (5, 7)),
)
WEIGHT_BITS = 5


def total(terms: Sequence[Plane]) -> Plane:
    return sum(terms[1:], terms[0])


def taps(plane: Plane, radius: int, axis: int, border: str) -> list[Plane]:
    """The samples from `radius` before to `radius` after, down (axis 0) or across (axis 1)."""
    size = 2 * radius + 1
    return window(plane, (1, size) if axis else (size, 1), border)


def blur(plane: Plane, kernel: Sequence[int], border: str, down: Sequence[int] = ()) -> Plane:
    """The sum of each window, weighted by `kernel` across, and by `down` or the same down."""
    for axis, weights in enumerate((down or kernel, kernel)):
        line = taps(plane, len(weights) // 2, axis, border)
        plane = total([tap if weight == 1 else tap * weight for tap, weight in zip(line, weights)])
    return plane


def weighted_mean(
    plane: Plane, weight: Plane, kernel: Sequence[int], border: str, down: Sequence[int] = ()
) -> tuple[Plane, Plane]:
    """Each window's weighted mean, rounded half up, and its whole weight. No weight gives 0."""
    whole, summed = (blur(each, kernel, border, down) for each in (weight, plane * weight))
    return within((summed + (whole >> 1)) // np.maximum(whole, 1), plane), whole


class Predictor(NamedTuple):
    """How many of `PAIRS` it weighs, and whether it judges edges by all of `ALONG` or the first."""

    pairs: int
    thorough: bool

    @property
    def radius(self) -> int:
        return max(max(pair) for pair in PAIRS[: self.pairs])


class Prediction(NamedTuple):
    """A predicted plane, the median of the four nearest samples, and a code of their spread."""

    value: Plane
    median: Plane
    spread: Plane


def predict(
    plane: Plane,
    predictor: Predictor,
    weights: Sequence[Plane],
    group: Plane | int,
    *,
    bits: int,
    shift: int,
    border: str,
) -> Prediction:
    """Predict each sample from its neighbours, following the edge that runs through them.

    `weights` has a table for each pair, indexed by `group`, by how much rougher the ring of
    neighbours is across than down, by the same for its diagonals, and by its spread.
    """
    size = 2 * predictor.radius + 1
    samples = window(plane, size, border)

    def at(down: int, right: int) -> Plane:
        return samples[size * size // 2 + size * down + right]

    ring = [at(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]
    north, west, east, south = ring[1::2]
    twice_median = np.maximum(np.minimum(west, east), np.minimum(north, south)) + np.minimum(
        np.maximum(west, east), np.maximum(north, south)
    )
    rough = [
        total([abs(ring[a] - ring[b]) for a, b in (pairs if predictor.thorough else pairs[:1])])
        for pairs in ALONG
    ]
    codes = [size_code(each, shift + predictor.thorough) for each in rough]
    spread = size_code(total(rough), shift + predictor.thorough + 2)
    vertical, slanted = (np.clip(a - b + 4, 0, 7) for a, b in (codes[:2], codes[2:]))
    terms = [
        look_up(table, group, vertical, slanted, spread >> 2)
        * (at(down, right) + at(-down, -right) - twice_median)
        for table, (down, right) in zip(weights, PAIRS[: predictor.pairs], strict=True)
    ]
    value = total([(twice_median + 1) << (WEIGHT_BITS - 1), *terms]) >> WEIGHT_BITS
    return Prediction(np.clip(value, 0, (1 << bits) - 1), twice_median >> 1, spread)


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
