"""A scratch's course, profile and opacity, fitted so that what is under it comes out smooth.

A scratch of some opacity mixes the picture with a tone, black or white. The fit is by robust least
squares on differences across the line, so busy rows and the picture's own edges count for little.
"""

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


class Shape(NamedTuple):
    """The column at half height, its lean and bow; and a profile, exp(-|u / width|**power / 2)."""

    column: float
    lean: float
    bow: float = 0
    width: float = 0.9
    power: float = 2

    def course(self, height: int) -> Plane:
        y = np.linspace(-1, 1, height, dtype=np.float32)
        return np.asarray(self.column + y * (self.lean + y * self.bow), np.float32)


#: How far one step of the fit may be expected to move each of a shape's numbers.
_LEEWAY = np.array([1, 1, 0.15, 0.4, 0.4])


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
        middle = np.rint(shape.course(height)).astype(int)
        self.columns = middle + np.arange(-REACH, REACH + 1)[:, None]
        self.places = np.arange(height), self.columns.clip(0, width - 1)
        self.inside, self.unit = self.places[1] == self.columns, (2**bits - 1) / 255
        self.columns, self.samples = self.columns.astype(np.float32), self.of(plane)

    def of(self, plane: Plane) -> Plane:
        return plane[self.places].astype(np.float32) / np.float32(self.unit)

    def profile(self, shape: Shape) -> tuple[Plane, Plane, Plane]:
        """The profile; each sample's offset in widths, and that to the power."""
        off = (self.columns - shape.course(self.columns.shape[1])) / np.float32(shape.width)
        raised = np.minimum((abs(off) + np.float32(1e-3)) ** np.float32(shape.power), 40)
        return np.exp(-raised / 2), off, raised


def _across(values: Plane) -> Plane:
    return np.asarray(values[1:] - values[:-1])


def _smooth(values: Plane, rows: float) -> Plane:
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(gaussian_filter1d(values, rows, mode="constant", truncate=3) * (2.5 * rows))


def _weights(rest: Plane, trust: float) -> Plane:
    """Until the fit can be trusted, a misfit at the line must not be taken for the picture's."""
    from scipy.ndimage import uniform_filter1d

    energy = uniform_filter1d(rest * rest, 5)
    beside = (energy[:3].mean(axis=0) + energy[-3:].mean(axis=0)) / 2
    return np.asarray(1 / (GRAIN**2 + np.float32(trust) * energy + beside))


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
    seen, y = _across(strip.samples), np.linspace(-1, 1, contrast.shape[1], dtype=np.float32)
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
        slope = full * strength * raised * np.float32(shape.power / 2 / shape.width)
        sideways = _across(slope * off / (off * off + np.float32(1e-4)))
        flatter = _across(slope * np.log(abs(off) + np.float32(1e-3))) * -(
            shape.width / shape.power
        )
        changes = [
            sideways,
            sideways * y,
            sideways * y * y,
            _across(slope),
            flatter,
            strength * mark,
        ]
        jacobian = np.reshape(changes, (len(changes), -1))
        weighted = jacobian * (weights.ravel() / alike)
        normal = weighted @ jacobian.T + np.diag([*_LEEWAY**-2.0, 1])
        pull = np.array([0, 0, shape.bow, 0, shape.power - 2, 0]) * [*_LEEWAY**-2.0, 0]
        move = np.linalg.solve(normal, weighted @ (seen - strength * mark).ravel() - pull)[:-1]
        moved = abs(move[[0, 1, 3]]).max()
        column, lean, bow, width, power = np.add(shape, move.clip(-0.7, 0.7)).tolist()
        shape = Shape(
            column, lean, bow, float(np.clip(width, *WIDTHS)), float(np.clip(power, *POWERS))
        )
    return Fit(shape, strength, certainty)


def undo(plane: Plane, strip: Strip, found: Fit, tone: int | None, bits: int) -> None:
    """Take a line out of a plane, in place. With no tone it is an offset, as in chroma."""
    opacity, samples = strip.profile(found.shape)[0] * found.strength, strip.samples
    if tone is None:
        under = samples - opacity
    else:
        opacity = opacity.clip(0, FADING[1])
        under = (samples - opacity * tone) / (1 - opacity)
        if (lost := ((found.strength - FADING[0]) / (FADING[1] - FADING[0])).clip(0, 1)).any():
            under += lost * (_bridged(under, opacity < FAINT) - under)
    levels = np.rint((under * strip.unit).clip(0, np.maximum(2**bits - 1, samples * strip.unit)))
    rows, columns = np.broadcast_arrays(*strip.places)
    plane[rows[strip.inside], columns[strip.inside]] = levels[strip.inside]


def _bridged(values: Plane, good: Plane) -> Plane:
    """Straight across each row, from the good sample on one side to that on the other."""
    places = np.arange(len(values))[:, None]
    left = np.maximum.accumulate(np.where(good, places, 0))
    right = np.minimum.accumulate(np.where(good, places, len(values) - 1)[::-1])[::-1]
    a, b = (np.take_along_axis(values, side, 0) for side in (left, right))
    return np.asarray(a + (b - a) * (places - left) / np.maximum(right - left, 1))
