"""Finding the near-vertical lines of one frame by a Hough transform, and fitting and removing each.

A scratch of some opacity mixes the picture with a tone, black or white. The fit is by robust least
squares on differences across the line, so busy rows and the picture's own edges count for little.
"""

from collections.abc import Iterable
from functools import lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from unspeck.model.compiled.fused import fused
from unspeck.model.filters.tramline_small import CLIP, background
from unspeck.model.operators.windows import Plane

BANDS = 16
#: Columns for each row: about one degree.
STEEPEST = 0.016
#: A line of a tone cannot show on a picture that is nearer to that tone than this.
VISIBLE = 48
#: Of the full count: the mean over the frame, and over its weakest quarter.
MIN_MEAN, MIN_WEAK = 0.25, -0.1
#: The picture's edge is a line too.
MARGIN = 5
MAX_LINES = 48


class Candidate(NamedTuple):
    score: float
    is_bright: bool
    #: At half height; and from there to the last row.
    column: float
    lean: float


@fused()
def _votes(plane: Plane, clip: int) -> tuple[Plane, Plane]:
    under = background(plane)
    gap = plane.astype(np.int32) - under.astype(np.int32)
    return under, gap.clip(-clip, clip).astype(np.int16)


def by_band(plane: Plane, bands: int) -> Plane:
    if bands == len(plane):
        return plane.astype(np.float32)
    edges = np.linspace(0, len(plane), bands + 1).round().astype(int)
    sums = [plane[a:b].sum(axis=0, dtype=np.int32) / (b - a) for a, b in pairwise(edges)]
    return np.array(sums, np.float32)


def search(plane: Plane, bits: int, rows: int) -> tuple[Plane, list[Candidate]]:
    """The background, and the likeliest lines, best first. Each row stands for `rows`."""
    from scipy.ndimage import maximum_filter1d

    (height, width), unit = plane.shape, 1 << bits - 8
    under, votes = _votes(plane, CLIP * unit)
    bands = min(BANDS, height // 4)
    if bands < 4 or width <= 2 * MARGIN:
        return under, []
    votes, level = by_band(votes, bands) / (CLIP * unit), by_band(under[::2], bands) / unit
    reach = int(STEEPEST * rows * height / 2 + 1.5)
    leans, places = (
        np.arange(-2 * reach, 2 * reach + 1) / 2,
        np.linspace(-1, 1, 2 * bands + 1)[1::2],
    )
    shifts = np.rint(np.outer(leans, places)).astype(int) + reach
    found = []
    for is_bright in (False, True):
        shows = ((255 - level if is_bright else level) / VISIBLE).clip(0, 1)
        # Where a line could not show, it gets the benefit of the doubt.
        counts = (votes if is_bright else -votes) + (1 - shows) * (MIN_MEAN - 0.1)
        views = np.lib.stride_tricks.sliding_window_view(
            np.pad(counts, ((0, 0), (reach, reach))), width, 1
        )
        means = reduce(np.add, (views[band, shifts[:, band]] for band in range(bands))) / bands
        best = np.max(means, axis=0)
        is_peak = (best >= maximum_filter1d(best, 5)) & (best > MIN_MEAN)
        for column in np.flatnonzero(is_peak[MARGIN:-MARGIN]) + MARGIN:
            lean = np.argmax(means[:, column] - 1e-3 * abs(leans))
            along = np.sort(views[np.arange(bands), shifts[lean], column])
            if along[: bands // 4].mean() > MIN_WEAK:
                found.append(Candidate(float(best[column]), is_bright, float(column), leans[lean]))
    return under, sorted(found, reverse=True)[:MAX_LINES]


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


STEPS = 4
RIDGE_ROWS = 4
#: A taller frame's rows are averaged in groups, down to about so many.
FITTED_ROWS = 240
#: By how many sigmas a line must stand out; and a part of it that no other frame votes on.
MIN_SIGMAS = 3.5, 5
MIN_OPACITY = 0.015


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
            least = MIN_OPACITY if usual is None or fits else usual / 3
            there = found.strength[found.strength != 0]
            if found.sigmas >= MIN_SIGMAS[bool(fits or usual)] and (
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
