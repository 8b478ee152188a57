"""The few operations that the datapaths are made of. Fitting swaps in ones that have a slope."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..operators.marks import quarter_octaves
from ..operators.tables import look_up
from ..operators.windows import Plane, ranked

#: A plane as seen from some rows down and some columns to the right.
Window = Callable[[int, int], Plane]


def log_code(value: int) -> int:
    """About `4 + 4 * log2(value)`: the place of the leading one, and the two bits after it."""
    return value and 4 * value.bit_length() + (value << 3 >> value.bit_length() & 3)


LOG_CODES = quarter_octaves(np.arange(1 << 14, dtype=np.int32))


class Arithmetic:
    """Whole-number operations on planes, which may be stacked along their first axes."""

    xp: Any = np

    def floor(self, value: Plane, bits: int) -> Plane:
        return value >> bits

    def clamp(self, value: Plane, whole: int) -> Plane:
        """A network's score as a weight from 0 to `whole`."""
        return value.clip(0, whole)

    def log(self, value: Plane, noise: Any) -> Plane:
        """How far a value is above the noise, in quarter octaves. A negative one counts as 0."""
        return np.maximum(LOG_CODES - noise, 0).take(value, mode="clip")

    def pick(self, table: Plane, index: Plane) -> list[Plane]:
        """Each row of a table, looked up."""
        return [look_up(row, index) for row in table]

    def weigh(self, weights: Plane, inputs: Sequence[Any]) -> list[Plane]:
        """One weighted sum for each row of weights, whose last entry is a bias."""
        stacked = np.empty((weights.shape[1], *inputs[0].shape), np.float32)
        for layer, value in zip(stacked, [*inputs, 1], strict=True):
            layer[:] = value
        # These sums are far below 2**24, so floats hold them exactly, and BLAS is quick.
        return list(np.tensordot(weights.astype(np.float32), stacked, 1).astype(np.int32))

    def window(self, plane: Plane, radius: int) -> Window:
        """Past its edge a plane is mirrored, which keeps a mosaic's colours in step."""
        widths = [(0, 0)] * (plane.ndim - 2) + [(radius, radius)] * 2
        padded, (height, width) = self.xp.pad(plane, widths, "reflect"), plane.shape[-2:]
        return lambda y, x: padded[..., radius + y :, radius + x :][..., :height, :width]

    def line_sum(self, plane: Plane, radius: int, axis: int) -> Plane:
        """Sums along one axis. Past its edge a plane repeats."""
        widths, cut = [(0, 0)] * plane.ndim, [slice(None)] * plane.ndim
        widths[axis] = radius, radius
        padded, parts = self.xp.pad(plane, widths, "edge"), []
        for start in range(2 * radius + 1):
            cut[axis] = slice(start, start + plane.shape[axis])
            parts.append(padded[tuple(cut)])
        return reduce(self.xp.add, parts)

    def least(self, *values: Plane) -> Plane:
        return reduce(self.xp.minimum, values)

    def most(self, *values: Plane) -> Plane:
        return reduce(self.xp.maximum, values)

    def along(self, value: Plane, up: Plane) -> Plane:
        """`value` where `up`, and elsewhere its ones' complement, which needs no carry chain."""
        return self.xp.where(up, value, -1 - value)

    def abs(self, value: Plane) -> Plane:
        return self.along(value, value >= 0)

    def signed_log(self, value: Plane, up: Plane, noise: Any) -> Plane:
        return self.along(self.log(self.abs(value), noise), (value >= 0) == up)


class Elementwise(Arithmetic):
    """The same results from operations on one plane at a time, which can be traced and compiled."""

    def log(self, value: Plane, noise: Any) -> Plane:
        return np.maximum(look_up(LOG_CODES, value.clip(0, len(LOG_CODES) - 1)) - noise, 0)

    def weigh(self, weights: Plane, inputs: Sequence[Any]) -> list[Plane]:
        wide = [each.astype(np.int32) if hasattr(each, "astype") else each for each in inputs]
        # Settings join the bias, which is then worked out once for a line.
        steady = [not hasattr(each, "node") or each.node.uniform for each in wide]
        sums = []
        for *weights_of_row, bias in weights.tolist():
            terms = list(zip(weights_of_row, wide, steady))
            summed = bias + sum(weight * value for weight, value, is_steady in terms if is_steady)
            row = [0 if is_steady else weight for weight, _, is_steady in terms]
            for size in sorted({abs(weight) for weight in row} - {0}):
                plus, minus = (
                    sum(value for value, weight in zip(wide, row) if weight == wanted)
                    for wanted in (size, -size)
                )
                summed = summed + (plus - minus) * size
            sums.append(summed + 0 * wide[0])
        return sums


EXACT, ELEMENTWISE = Arithmetic(), Elementwise()


def arithmetic_for(plane: Plane) -> Arithmetic:
    return EXACT if isinstance(plane, np.ndarray) else ELEMENTWISE


#: Of five samples this far apart, a cluster or a track covers two at most.
SPREAD = (-4, -2, 0, 2, 4)


def kept_ranks(bayer: bool) -> tuple[int, int]:
    """The ranks among nine samples of one colour, from 0, that bound a plausible centre."""
    return (2, 6) if bayer else (2, 5)


class Bounds(NamedTuple):
    low: Plane
    high: Plane
    #: What to put in place of a sample that is known to be bad, before it is held to the bounds.
    stand_in: Plane


def stand_in(cross: Sequence[Plane], known_bad: int) -> Plane:
    """From the nearest samples of the colour on four sides: the mean of a good pair, or else 0."""
    pairs = cross[:2], cross[2:]
    across, down = (a + b >> 1 for a, b in pairs)
    no_across, no_down = ((a == known_bad) | (b == known_bad) for a, b in pairs)
    return np.where(no_across, np.where(no_down, 0, down), across)


def cross(plane: Plane, step: int) -> list[Plane]:
    """The samples this far to the left, to the right, above and below."""
    at = EXACT.window(plane, step)
    return [at(0, -step), at(0, step), at(-step, 0), at(step, 0)]


def bounds(codes: Plane, bayer: bool, known_bad: int) -> Bounds:
    step = 1 + bayer
    at = EXACT.window(codes, step)
    ordered = ranked([at(y, x) for y in (-step, 0, step) for x in (-step, 0, step)])
    low, high = (ordered[rank] for rank in kept_ranks(bayer))
    return Bounds(low, high, stand_in(cross(codes, step), known_bad))


class Medians(NamedTuple):
    """Medians of spread samples. A line in the scene survives the one that runs along it."""

    down: Plane
    across: Plane
    both: Plane


def medians(codes: Plane) -> Medians:
    def median(plane: Plane, y: int, x: int) -> Plane:
        at = EXACT.window(plane, SPREAD[-1])
        return ranked([at(y * away, x * away) for away in SPREAD], keep=3)[2]

    down = median(codes, 1, 0)
    return Medians(down, median(codes, 0, 1), median(down, 0, 1))
