"""The lines of one frame, whether scratches or the scene's own, and taking chosen ones out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane
from .fitting import REACH, Fit, Shape, Strip, fit, undo
from .search import BANDS, by_band, search

STEPS = 4
RIDGE_ROWS = 4
#: A taller frame's rows are averaged in groups, down to about so many.
FITTED_ROWS = 240
#: By how many sigmas a line must stand out; and a part of it that no other frame votes on.
LEAST_SIGMAS = 3.5, 5
LEAST_OPACITY = 0.015


class Line(NamedTuple):
    is_bright: bool
    #: For each channel that it shows in, starting with the one that it was found in.
    fits: dict[int, Fit]

    @property
    def fit(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def column(self) -> float:
        return self.fit.shape.column

    def is_near(self, other: "Line") -> bool:
        """Whether taking one out may change the fit of the other."""
        column, lean, bow, *_ = abs(np.subtract(self.fit.shape, other.fit.shape))
        return bool(column - lean - bow < 3 * REACH)


def _pooled(plane: Plane, rows: int) -> Plane:
    groups = plane[: len(plane) // rows * rows].reshape(-1, rows, plane.shape[1])
    return ((groups.sum(axis=1, dtype=np.uint32) + rows // 2) // rows).astype(plane.dtype)


def _ridges(planes: list[Plane], rows: int) -> Plane:
    """How much darker than its sides each place is, smoothly enough to be read between columns."""
    count = max(len(planes[0]) // max(RIDGE_ROWS // rows, 1), 1)
    bands = np.pad(sum(by_band(plane, count) for plane in planes), ((2, 2), (7, 7)), "symmetric")
    bands = bands[:-4] + 2 * (bands[1:-3] + bands[2:-2] + bands[3:-1]) + bands[4:]
    off = np.arange(-7, 8, dtype=np.float32) / 1.7
    hat = (off**2 - 1) * np.exp(-(off**2) / 2)
    width = planes[0].shape[1]
    return np.asarray(sum(w * bands[:, n : n + width] for n, w in enumerate(hat - hat.mean())))


class Traced:
    """`lit` is how many channels, from the first, hold light. Any others are colour differences."""

    def __init__(self, picture: Plane, bits: int, lit: int) -> None:
        self._picture, self._bits, self._lit = picture, bits, lit
        self._rows = max(len(picture) // FITTED_ROWS, 1)
        self._pooled = [_pooled(plane, self._rows) for plane in self._planes()]
        planes = [plane.copy() for plane in self._pooled]
        self._backgrounds, found = zip(*(search(plane, bits, self._rows) for plane in planes[:lit]))
        #: The scene without its thin lines, as differences across each band of rows.
        self.scene = np.diff(
            by_band(self._backgrounds[lit // 2][::2], min(BANDS, -(-len(planes[0]) // 2)))
        )
        self.scene /= 1 << bits - 8
        self.ridges = _ridges(planes[:lit], self._rows)
        self.lines: list[Line] = []
        ranked = sorted(((each, n) for n, some in enumerate(found) for each in some), reverse=True)
        for (_, is_bright, column, lean), channel in ranked:
            if any(e.is_bright == is_bright and abs(e.column - column) < 1.5 for e in self.lines):
                continue
            if line := self._fitted(planes, channel, is_bright, Shape(column, lean)):
                self._undo(planes, line)
                self.lines.append(line)

    def ridges_along(self, courses: Plane) -> Plane:
        width = self.ridges.shape[1]
        part, whole = np.modf(courses.clip(0, width - 1.001).astype(np.float32))
        left = whole.astype(int) + np.arange(0, self.ridges.size, width)
        low, high = (self.ridges.take(at, mode="clip") for at in (left, left + 1))
        return np.asarray(low + (high - low) * part)

    def _planes(self) -> list[Plane]:
        return list(np.moveaxis(np.atleast_3d(self._picture), 2, 0))

    def _tone(self, channel: int, is_bright: bool) -> int | None:
        return 255 * is_bright if channel < self._lit else None

    def _fitted(
        self,
        planes: list[Plane],
        first: int,
        is_bright: bool,
        shape: Shape,
        usual: float | None = None,
    ) -> Line | None:
        fits: dict[int, Fit] = {}
        for channel in dict.fromkeys([first, *range(len(planes))]):
            strip, tone = Strip(planes[channel], shape, self._bits), self._tone(channel, is_bright)
            if tone is None:
                contrast = np.ones_like(strip.samples)
            else:
                contrast = tone - strip.of(self._backgrounds[channel])
            if fits:
                found = fit(
                    strip, contrast * (fits[first].strength != 0), shape, self._rows, steps=0
                )
                found = found._replace(strength=found.strength * (fits[first].strength != 0))
            else:
                found = fit(strip, contrast, shape, self._rows, steps=STEPS, usual=usual)
            least = LEAST_OPACITY if usual is None or fits else usual / 3
            there = found.strength[found.strength != 0]
            if found.sigmas >= LEAST_SIGMAS[bool(fits or usual)] and (
                tone is None or there.mean() >= least
            ):
                fits[channel], shape = found, found.shape
            elif not fits:
                return None
        return Line(is_bright, fits)

    def _undo(self, planes: list[Plane], line: Line) -> None:
        for channel, found in line.fits.items():
            strip = Strip(planes[channel], found.shape, self._bits)
            if len(planes[channel]) > len(found.strength):
                places = (np.arange(len(planes[channel])) + 0.5) / self._rows - 0.5
                strength = np.interp(places, np.arange(len(found.strength)), found.strength)
                found = found._replace(strength=strength.astype(np.float32))
            undo(planes[channel], strip, found, self._tone(channel, line.is_bright))

    def without(self, lines: Iterable[Line], sought: Iterable[Line] = ()) -> Plane:
        """`sought` has lines of other frames, of which this one may have a part."""
        lines, sought = list(lines), list(sought)
        pooled = [plane.copy() for plane in self._pooled]
        for line in lines:
            if any(line.is_near(other) for other in sought):
                self._undo(pooled, line)
        for other in sought:
            shape, usual = other.fit.shape, float(other.fit.strength.mean())
            part = self._fitted(pooled, next(iter(other.fits)), other.is_bright, shape, usual)
            if part and abs(part.column - other.column) < 2:
                self._undo(pooled, part)
                lines.append(part)
        planes = [plane.copy() for plane in self._planes()]
        for line in lines:
            self._undo(planes, line)
        return planes[0] if self._picture.ndim == 2 else np.dstack(planes)
