"""Finds the pixels, rows and columns that are wrong in frame after frame."""

import math
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.filter import planes, strips
from unspeck.model.operators.windows import Plane
from unspeck.model.registry import FILTERS
from unspeck.model.sensor.arithmetic import SPREAD, medians

#: In sigmas: a sample this far from its neighbours is an outlier, and counts as no farther.
OUTLIER = 6
#: In sigmas: a steady error that is smaller than this is smaller than that of correcting it.
MIN_PIXEL, MIN_LINE = 2, 1.5
#: Noise is measured in squares of this many samples of one colour.
SQUARE = 32
#: Shapes are sought among samples of one colour this far apart.
COARSE = 6
#: In frames of a scene, a defect must show in this share of them, and in no fewer than this.
SCENE_SHARE, FEWEST_SCENES = 0.35, 4
SMALLEST = 16


class Found(NamedTuple):
    """A defect that is hot, dead or flickering. A row has no `x`, and a column no `y`."""

    x: int | None
    y: int | None
    kind: str


def _residuals(plane: Plane) -> Plane:
    residuals = np.empty(plane.shape, np.float32)
    for rows, padded, inner in strips(plane.shape, SPREAD[-1]):
        part = plane[padded].astype(np.float32)
        residuals[rows] = (part - medians(part).both)[inner]
    return residuals


def _sigmas(values: Plane) -> Plane:
    """The deviation about 0 in each square, with outliers left out. It is at least 1."""
    tall, wide = (min(SQUARE, length) for length in values.shape)
    rows, columns = values.shape[0] // tall, values.shape[1] // wide
    squares = values[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide) ** 2
    variances = 2.2 * np.median(squares, axis=(1, 3), keepdims=True)
    for _ in range(3):
        kept = squares <= 16 * np.maximum(variances, 1)
        variances = (squares * kept).sum((1, 3), keepdims=True) / kept.sum((1, 3), keepdims=True)
    return np.sqrt(np.maximum(variances[:, 0, :, 0], 1))


def _spread_over(squares: Plane, shape: tuple[int, ...]) -> Plane:
    places = (np.minimum(np.arange(n) // SQUARE, most - 1) for n, most in zip(shape, squares.shape))
    return squares[np.ix_(*places)]


def _scores(plane: Plane) -> tuple[Plane, bool]:
    """Each sample's distance from its neighbours in sigmas, and whether all else is just noise."""
    scores, textured = _residuals(plane), []
    # Taking a grey frame as four colours does no harm.
    for samples, residuals in zip(planes(plane, bayer=True), planes(scores, bayer=True)):
        sigmas = _spread_over(_sigmas(residuals), residuals.shape)
        # Shading, and bands along rows or columns, cancel in these differences. Shapes do not.
        coarse = (samples - residuals)[::COARSE, ::COARSE]
        shapes = abs(np.diff(np.diff(coarse, axis=0), axis=1)) / 2
        textured.append(np.mean(shapes > 1.5 * sigmas[::COARSE, ::COARSE][1:, 1:]))
        residuals /= sigmas
    return scores, bool(np.mean(textured) < 0.03)


def _deviation(values: Plane) -> float:
    return float(1.48 * np.median(abs(values)))


class Calibration:
    """Takes frames one at a time, in memory that does not grow with their number.

    A dark or flat frame is held against its noise alone. In a frame of a scene, `sensor` says
    which samples are wrong, and the scene must change from frame to frame.

    Attributes
    ----------
    frames, scenes, repeats
        How many frames there were, how many showed a scene, and how many the same as the last.
    """

    def __init__(self, bayer: bool = False) -> None:
        self._bayer = bayer
        self.frames = self.scenes = self.repeats = 0
        self.shape: tuple[int, ...] = ()
        self._last_scene: Plane | None = None

    def add(self, frame: Plane, bits: int) -> None:
        """A uint8 or uint16 frame of `bits` bits, with or without channels."""
        stack = np.moveaxis(np.atleast_3d(frame), 2, 0)
        if not self.frames:
            if min(frame.shape[:2]) < SMALLEST:
                raise InputError(f"calibrating needs frames of {SMALLEST}x{SMALLEST} or more")
            self.shape = frame.shape
            self._sum, self._squares = np.zeros((2, *stack.shape), np.float32)
            self._above, self._below = np.zeros((2, *stack.shape), np.uint32)
        if frame.shape != self.shape:
            raise InputError(
                f"it has shape {frame.shape}, and the frames before it {self.shape}; "
                "give frames of one size"
            )
        each_score, each_plain = zip(*map(_scores, stack))
        scores = np.stack(each_score).clip(-OUTLIER, OUTLIER)
        above, below = scores == OUTLIER, scores == -OUTLIER
        if not all(each_plain):
            above, below = self._judge_scene(frame, bits, scores)
        self._sum += scores
        self._squares += scores**2
        self._above += above
        self._below += below
        self.frames += 1

    def _judge_scene(self, frame: Plane, bits: int, scores: Plane) -> tuple[Plane, Plane]:
        result = FILTERS["sensor"].apply(frame, bits=bits, bayer=self._bayer, eagerness=8).picture
        sketch = scores[:, ::3, ::3].ravel()
        if self._last_scene is not None:
            self.repeats += bool(np.dot(sketch, self._last_scene) > 0.5 * np.dot(sketch, sketch))
        self._last_scene, self.scenes = sketch, self.scenes + 1
        before, after = (np.moveaxis(np.atleast_3d(each), 2, 0) for each in (frame, result))
        return after < before, after > before

    def _needed(self, counts: Plane) -> int:
        """The frames in which a pixel must be an outlier for that to be no chance hit."""
        rate = int(np.sum(counts == 1)) / max(int(np.sum(counts == 0)), 1)
        needed, expected = 2, counts.size * rate**2 / 2
        while expected > 0.01:
            needed += 1
            expected *= rate / needed
        if self.scenes:
            return max(needed, math.ceil(SCENE_SHARE * self.scenes), FEWEST_SCENES)
        return min(needed, self.frames)

    def _lines(self, mean: Plane, needed: int) -> list[Found]:
        found = []
        for axis in (1, 2):
            along = np.median(mean, axis)
            limit = max(OUTLIER * _deviation(along), MIN_LINE)
            # A line whose pixels come and go together has outliers, though its mean may be 0.
            often = np.median(self._above + self._below, axis) >= max(needed, 2)
            for place in np.flatnonzero(((abs(along) > limit) | often).any(axis=0)).tolist():
                line = np.s_[:, :, place] if axis == 1 else np.s_[:, place]
                kind = self._kind(mean[line], self._squares[line])
                found.append(Found(place, None, kind) if axis == 1 else Found(None, place, kind))
        return found

    def _kind(self, means: Plane, squares: Plane) -> str:
        """What is wrong with some samples, of shape (channels, count)."""
        worst = np.median(squares, axis=1).argmax()
        variance = np.median(squares[worst] / self.frames - means[worst] ** 2)
        if variance > 2.5 and not self.scenes:
            return "flickering"
        return "hot" if means[worst].sum() >= 0 else "dead"

    def defects(self) -> list[Found]:
        """Whole columns and rows, then the other pixels in reading order."""
        if not self.frames:
            raise InputError("there are no frames to calibrate from")
        if self.scenes and self.frames < FEWEST_SCENES:
            raise InputError(
                f"these frames show a scene, so {FEWEST_SCENES} or more are needed and not "
                f"{self.frames}; give more, or dark or flat frames"
            )
        mean = self._sum / self.frames
        needed = self._needed(self._above + self._below)
        if self.scenes:
            bad = np.maximum(self._above, self._below) >= needed
        else:
            bad = self._above + self._below >= needed
            bad |= abs(mean) > max(OUTLIER * _deviation(mean), MIN_PIXEL + OUTLIER / self.frames)
        found, pixels = self._lines(mean, needed), bad.any(axis=0)
        for x, y, _ in found:
            pixels[np.s_[:, x] if y is None else np.s_[y]] = False
        for y, x in np.argwhere(pixels).tolist():
            here = np.s_[:, y, x, None]
            found.append(Found(x, y, self._kind(mean[here], self._squares[here])))
        return found
