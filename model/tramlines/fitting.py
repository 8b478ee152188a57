"""A scratch's course, profile and opacity, fitted so that what is under it comes out smooth.

A scratch of some opacity mixes the picture with a tone, black or white. The fit is by robust least
squares on differences across the line, so busy rows and the picture's own edges count for little.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane

#: The columns on each side of a line that are looked at.
REACH = 7
#: In rows: how slowly a scratch's strength changes.
SMOOTH = 7
#: In 8-bit steps: differences under this are grain.
GRAIN = 2.0
#: How far a row's strength strays from the line's, and how many rows one of the picture's does.
SWING, ALIKE_ROWS = 0.4, 3
#: From this opacity to that, interpolation takes over from what shows through.
FADING = 0.7, 0.92
#: It starts from samples whose opacity is under this.
FAINT = 0.2
#: In pixels: a step of the fit that is too small to go on for.
SETTLED = 0.04
#: The least and the greatest of a profile's half width, and of its flatness.
WIDTHS, POWERS = (0.35, 3.2), (2, 6)


@lru_cache(maxsize=8)
def _downwards(height: int) -> Plane:
    return np.linspace(-1, 1, height, dtype=np.float32)


class Shape(NamedTuple):
    """The column at half height, its lean and bow; and a profile, exp(-|u / width|**power / 2)."""

    column: float
    lean: float
    bow: float = 0
    width: float = 0.9
    power: float = 2

    def course(self, height: int) -> Plane:
        y = _downwards(height)
        return np.asarray(self.column + y * (self.lean + y * self.bow), np.float32)


#: The inverse square of how far one step may be expected to move each of a shape's numbers, and
#: the strength.
_STIFFNESS = np.diag(np.array([1, 1, 0.15, 0.4, 0.4, 1]) ** -2)
_OFFSETS = np.arange(-REACH, REACH + 1)[:, None]
#: Takes the mean of the three outermost differences on each side of a strip.
_OUTERMOST = np.r_[[1 / 6] * 3, [0] * (2 * REACH - 6), [1 / 6] * 3].astype(np.float32)


class Fit(NamedTuple):
    shape: Shape
    #: For each row: the opacity at the line's middle, and the inverse variance of its own estimate.
    strength: Plane
    certainty: Plane

    @property
    def sigmas(self) -> float:
        """How far the line stands out of the picture."""
        return float(np.sqrt((self.strength**2 * self.certainty).sum()))


class Strip:
    """The columns round a line, as (column, row), in 8-bit steps."""

    def __init__(self, plane: Plane, shape: Shape, bits: int) -> None:
        height, width = plane.shape
        columns = np.rint(shape.course(height)).astype(int) + _OFFSETS
        nearest = np.minimum(np.maximum(columns, 0), width - 1)
        self.places = nearest + np.arange(0, plane.size, width)
        self.inside, self.unit = nearest == columns, (2**bits - 1) / 255
        self.columns, self.samples = columns.astype(np.float32), self.of(plane)

    def of(self, plane: Plane) -> Plane:
        return plane.take(self.places) / np.float32(self.unit)

    def profile(self, shape: Shape) -> tuple[Plane, Plane, Plane]:
        """The profile; each sample's offset in widths, and that to the power."""
        off = (self.columns - shape.course(self.columns.shape[1])) / np.float32(shape.width)
        raised = np.minimum((abs(off) + np.float32(1e-3)) ** np.float32(shape.power), 40)
        return np.exp(-raised / 2), off, raised


def _across(values: Plane) -> Plane:
    return np.asarray(values[1:] - values[:-1])


@lru_cache(maxsize=8)
def _bell(rows: float) -> Plane:
    reach = int(3 * rows + 0.5)
    return np.exp(-((np.arange(-reach, reach + 1, dtype=np.float32) / rows) ** 2) / 2)


def _smooth(values: Plane, rows: float) -> Plane:
    bell = _bell(rows)
    return np.convolve(values, bell)[len(bell) // 2 :][: len(values)]


def _weights(rest: Plane, trust: float) -> Plane:
    """Until the fit can be trusted, a misfit at the line must not be taken for the picture's."""
    from scipy.ndimage import uniform_filter1d

    energy = uniform_filter1d(rest * rest, 5)
    return np.asarray(1 / (np.float32(trust) * energy + (GRAIN**2 + _OUTERMOST @ energy)))


def _extent(gains: Plane) -> Plane:
    """The rows that a line is in. It may start or stop on the way down."""
    rows, sums = np.arange(len(gains)), np.r_[0, np.cumsum(gains)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(np.argmin(sums[: stop + 1]))
    return (rows >= start * (sums[start] < -8)) & (
        rows < (stop if sums[stop] - sums[-1] > 8 else len(gains))
    )


def fit(
    strip: Strip,
    contrast: Plane,
    shape: Shape,
    rows: int,
    *,
    steps: int,
    usual: float | None = None,
) -> Fit:
    """`contrast` is the tone less the background. The shape is improved `steps` times.

    Each row is the mean of `rows` of the frame's.
    With the `usual` strength of a line that is known to be near, this finds the rows that it is in.
    """
    seen, y = _across(strip.samples), _downwards(contrast.shape[1])
    strength: Plane = np.zeros(len(y), np.float32)
    present: Plane = np.ones(len(y), bool)
    moved, alike, smooth = np.inf, max(ALIKE_ROWS / rows, 1), max(SMOOTH / rows, 2)
    for step in range(steps + 1):
        profile, off, raised = strip.profile(shape)
        mark = _across(full := profile * contrast)
        weights = _weights(seen - strength * mark, 0.2 * (step >= 2))
        weighted = weights * mark / alike
        sums, certainty = (weighted * seen).sum(axis=0), (weighted * mark).sum(axis=0) + 1e-6
        if usual:
            present = _extent(usual * (sums - 0.3 * usual * certainty))
        mean = float((sums * present).sum() / ((certainty * present).sum() + 1e-6))
        prior = 1 / (SWING * mean) ** 2 if abs(mean) > 1e-4 else 1e9
        total = _smooth(certainty * present, smooth) + prior
        strength = (_smooth(sums * present, smooth) + prior * mean) / total * present
        is_nothing = step >= 1 and mean * np.sqrt((certainty * present).sum()) < 2
        if step == steps or is_nothing or (step >= 2 and moved < SETTLED):
            break
        slope = full * raised * (strength * (shape.power / 2 / shape.width))
        sideways = _across(slope * off / (off * off + 1e-4))
        flatter = _across(slope * np.log(abs(off) + 1e-3)) * -(shape.width / shape.power)
        drawn = strength * mark
        changes = sideways, sideways * y, sideways * (y * y), _across(slope), flatter, drawn
        shape, moved = _improved(shape, changes, seen - drawn, weights / alike)
    return Fit(shape, strength, certainty)


def _improved(
    shape: Shape, changes: tuple[Plane, ...], rest: Plane, weights: Plane
) -> tuple[Shape, float]:
    """One Gauss-Newton step, and its length in pixels. `changes` are the Jacobian's columns."""
    terms = np.concatenate([*changes, rest]).reshape(len(changes) + 1, -1)
    products = (terms[:-1] * weights.ravel()) @ terms.T
    pull = _STIFFNESS @ [0, 0, shape.bow, 0, shape.power - 2, 0]
    move = np.linalg.solve(products[:, :-1] + _STIFFNESS, products[:, -1] - pull).tolist()
    column, lean, bow, width, power = (a + _clipped(b, -0.7, 0.7) for a, b in zip(shape, move))
    better = Shape(column, lean, bow, _clipped(width, *WIDTHS), _clipped(power, *POWERS))
    return better, max(abs(move[n]) for n in (0, 1, 3))


def _clipped(value: float, least: float, most: float) -> float:
    return float(min(max(value, least), most))


def undo(plane: Plane, strip: Strip, found: Fit, tone: int | None) -> None:
    """Take a line out of a plane, in place. With no tone it is an offset, as in chroma."""
    opacity, samples = strip.profile(found.shape)[0] * found.strength, strip.samples
    if tone is None:
        under = samples - opacity
    else:
        opacity = opacity.clip(0, FADING[1])
        under = (samples - opacity * tone) / (1 - opacity)
        if (rows := np.flatnonzero(found.strength > FADING[0])).size:
            lost = np.minimum((found.strength[rows] - FADING[0]) / (FADING[1] - FADING[0]), 1)
            some = under[:, rows]
            under[:, rows] = some + lost * (_bridged(some, opacity[:, rows] < FAINT) - some)
    levels = np.rint(np.minimum(np.maximum(under, 0), np.maximum(samples, 255)) * strip.unit)
    plane.put(strip.places[strip.inside], levels[strip.inside].astype(plane.dtype))


def _bridged(values: Plane, good: Plane) -> Plane:
    """Straight across each row, from the good sample on one side to that on the other."""
    places = np.arange(len(values))[:, None]
    left = np.maximum.accumulate(np.where(good, places, 0))
    right = np.minimum.accumulate(np.where(good, places, len(values) - 1)[::-1])[::-1]
    a, b = (np.take_along_axis(values, side, 0) for side in (left, right))
    return np.asarray(a + (b - a) * (places - left) / np.maximum(right - left, 1))
