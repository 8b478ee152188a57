"""Bad rows and columns, up to three wide.

A *replaced* line holds nothing of the scene: all along, it is stuck at one value or full of noise.
An *offset* line is brighter or darker than the median of seven across it, all along or from some
point to an edge. A cumulative sum (CUSUM) from either end finds that point. Its cross-section then
tells it from a line of the scene, which optics have spread onto its neighbours.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane, distance, pad, ranked, select

from .clusters import medians

WIDEST, SHORTEST = 3, 16
#: At most this many samples along each line are looked at.
MAX_ALONG = 512
#: This share of a stuck line has one value, and under the second share of each neighbour has it.
STUCK, STUCK_BESIDE = 0.8, 0.5
#: A line of noise changes along its length this many times as much as its neighbours do.
ROUGHER = 2
#: In sigmas: what each sample costs the sum, and the sum that noise reaches in a million lines.
COST, MIN_SUM = 0.6, 10
#: An offset is this many times those that chance and the scene give the lines near it.
SIGNIFICANT = 8
#: Optics leave more than this share of a line's height on the lines beside it.
SHOULDER = 0.03
#: On a plain background, samples far apart differ at most this many times as much as neighbours.
PLAIN = 1.3
#: Embedded data differs from the next line this many times as much as that does from its next.
FOREIGN = 10


class Line(NamedTuple):
    """`across` has its columns if its `axis` is 1, and otherwise its rows."""

    axis: int
    across: range
    along: slice
    is_replaced: bool

    @property
    def where(self) -> tuple[slice, slice]:
        across = slice(self.across.start, self.across.stop)
        return (self.along, across) if self.axis else (across, self.along)

    def depths(self, shape: tuple[int, ...]) -> list[int]:
        """How far in from the top, bottom, left and right it reaches, or 0 if it is not at one."""
        own = [self.across.stop, shape[self.axis] - self.across.start]
        return [n * (n <= WIDEST) for n in ([0, 0, *own] if self.axis else [*own, 0, 0])]


def lines_in(plane: Plane, bayer: bool) -> Iterator[Line]:
    """Each of a mosaic's lines has two colours, which are judged apart."""
    step = 1 + bayer
    for axis, phase in np.ndindex(2, step):
        own = (plane if axis else plane.T)[phase::step]
        if len(own) < SHORTEST or own.shape[1] < 2 * (WIDEST + 1) * step:
            continue
        looked = np.linspace(0, len(own) - 1, min(len(own), MAX_ALONG)).astype(int)
        levels = plane[phase::step][looked] if axis else plane[:, phase::step].take(looked, 1).T
        levels, starts = np.ascontiguousarray(levels), np.r_[looked, len(own)] * step + phase
        samples, (middles,) = (
            levels.astype(np.float32),
            select(_across(levels, WIDEST, step), [WIDEST]),
        )
        residuals = samples - middles
        is_replaced = _replaced(levels, samples, step) & (_share(levels != middles) > 0.5)
        for run in _runs(np.flatnonzero(is_replaced)):
            yield Line(axis, run, slice(phase, None, step), True)
        for run, rows in _offset(samples, residuals, step, is_replaced):
            yield Line(axis, run, slice(starts[rows.start], starts[rows.stop], step), False)
    yield from _foreign(plane)


def _foreign(plane: Plane) -> Iterator[Line]:
    """The outermost lines that hold something else than the picture, such as register values."""
    for axis, own in enumerate((plane, plane.T)) if min(plane.shape) >= SHORTEST else ():
        for index in (0, 1, -2, -1):
            way = 2 if index >= 0 else -2
            line, near, far = (own[index + n * way].astype(np.float32) for n in range(3))
            usual = np.maximum(abs(near - far), np.median(abs(near - far)) + 1)
            counts = np.convolve(abs(line - near) > FOREIGN * usual, np.ones(SHORTEST), "valid")
            if counts.max() > STUCK * SHORTEST:
                yield Line(axis, range(index % len(own), index % len(own) + 1), slice(None), False)


def find(plane: Plane, bayer: bool) -> Plane:
    found = np.zeros(plane.shape, bool)
    for line in lines_in(plane, bayer):
        found[line.where] = True
    return found


def _runs(columns: Plane) -> list[range]:
    runs = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)
    return [range(run[0], run[-1] + 1) for run in runs if 0 < len(run) <= WIDEST]


def _across(values: Plane, radius: int, step: int = 1) -> list[Plane]:
    """Each column's neighbours of its own colour, and itself in the middle."""
    padded = pad(np.atleast_2d(values), (0, radius * step), "reflect")
    return [padded[:, n * step :][:, : values.shape[-1]] for n in range(2 * radius + 1)]


def _share(flags: Plane) -> Plane:
    """Of each column."""
    return np.asarray(flags.view(np.uint8).sum(axis=0, dtype=np.uint16) / len(flags))


def _replaced(levels: Plane, samples: Plane, step: int) -> Plane:
    """`samples` are the `levels` as floats."""
    values = medians(samples.T)
    whole, is_whole = values.astype(levels.dtype), values % 1 == 0
    shares = [_share(each == whole) * is_whole for each in _across(levels, WIDEST, step)]
    repeats = _share(levels[1:] == levels[:-1])
    is_stuck = shares[WIDEST] > np.maximum(STUCK, ranked(shares)[WIDEST - 1] + STUCK_BESIDE)
    # The rest of a drawing's flat tones, or of a saturated area, is stuck too.
    is_stuck &= (
        np.maximum(np.min(shares[:WIDEST], 0), np.min(shares[WIDEST + 1 :], 0)) < STUCK_BESIDE
    )
    is_stuck &= ranked(_across(repeats, WIDEST, step))[WIDEST - 1][0] < STUCK
    if is_stuck.any():
        is_stuck &= np.bincount(levels.ravel())[whole] < levels.size / 4
    # Samples far apart along a line of noise are no more unlike than neighbours are.
    near, far = (distance(levels[n:], levels[:-n]).mean(0, np.float32) for n in (1, SHORTEST // 2))
    is_noise = near > ROUGHER * (ranked(_across(near, WIDEST, step))[WIDEST][0] + 1)
    is_noise &= (far < PLAIN * near) & (near < PLAIN * far) & (near > np.ptp(levels) / 8)
    return np.asarray(is_stuck | (is_noise & (repeats < 1 - STUCK)))


def _spans(residuals: Plane) -> dict[int, slice]:
    """For each column that is off, the rows in which it is. They reach the top or the bottom."""
    count = len(residuals)
    starts = np.arange(0, count - 7, 8)
    lengths = np.diff(starts, append=count)
    # The scene's texture nearby counts as noise.
    sizes = ranked(_across(np.add.reduceat(abs(residuals), starts) / lengths[:, None], 5), 6)[5]
    scores = residuals / np.maximum(1.4 * sizes, 0.5).astype(np.float32).repeat(lengths, axis=0)
    scores.clip(-2, 2, out=scores)
    shortest, found = min(max(2 * SHORTEST, count // 8), count), {}
    for sign in (1, -1):
        down = (gains := sign * scores - COST).copy()
        for above, row in pairwise(down):  # `np.cumsum` goes a column at a time, and is slower
            row += above
        # Sums from the top down to each row, and from each row to the bottom.
        heads, tails = down[shortest - 1 :], (down[-1] - down + gains)[: count - shortest + 1]
        for column in np.flatnonzero(np.maximum(heads.max(0), tails.max(0)) > MIN_SUM).tolist():
            head, tail = heads[:, column], tails[:, column]
            if head[-1] > max(max(head.max(), tail.max()) - MIN_SUM, MIN_SUM):
                found[column] = slice(0, count)
            elif head.max() > tail.max():
                found[column] = slice(0, int(head.argmax()) + shortest)
            else:
                found[column] = slice(int(tail.argmax()), count)
    return found


def _offset(
    samples: Plane, residuals: Plane, step: int, is_replaced: Plane
) -> list[tuple[range, slice]]:
    spans = {column: rows for column, rows in _spans(residuals).items() if not is_replaced[column]}
    good = np.setdiff1d(np.flatnonzero(~is_replaced), list(spans))
    offsets, hard, soft = abs(residuals.mean(axis=0)), [], 0
    for run in _runs(np.array(sorted(spans), int)) if 2 * len(good) > len(offsets) else ():
        rows, at = spans[max(run, key=offsets.__getitem__)], int(np.searchsorted(good, run[0]))
        # On each side, the nearest good column and the next one of its colour.
        ways = [(n, n + way * step) for n, way in ((at - 1, -1), (at, 1))]
        sides = [good[list(pair)] for pair in ways if min(pair) >= 0 and max(pair) < len(good)]
        heights, nearby = medians(residuals[rows, run].T), good[max(at - 15, 0) :][:30]
        height = heights[abs(heights).argmax()]
        if not sides or abs(height) <= SIGNIFICANT * np.median(offsets[nearby]):
            continue
        if abs(np.median(np.diff(samples[rows][:, [near for near, _ in sides]]).sum(1))) > abs(
            height
        ):
            continue  # the rim of a step
        low, high = np.quantile(residuals[rows, run].mean(axis=1) / height, (0.3, 0.75))
        if low < high / 4:
            continue  # a dotted line, as of focus pixels
        shoulders = np.mean([samples[rows, near] - samples[rows, far] for near, far in sides], 0)
        shoulder = np.median(shoulders)
        doubt = 3 * 1.9 * np.median(abs(shoulders - shoulder)) / np.sqrt(len(shoulders))
        if abs(shoulder) > SHOULDER * abs(height) + doubt or min(heights / height) < 0.7:
            soft += 1
        # On texture, a line of the scene can be as hard as any for part of the way.
        elif 0 < 4 * doubt < abs(height) and (
            len(shoulders) == len(samples) or _is_plain(samples[rows][:, nearby], step)
        ):
            hard.append((run, rows))
    # Among the lines of a spectrum, one that looks hard is only narrow.
    return hard if soft < len(hard) else []


def _is_plain(samples: Plane, step: int) -> bool:
    """Whether samples differ by noise and a slope, and no more."""

    def roughness(values: Plane, lag: int) -> float:
        bends = abs(values[2 * lag :] + values[: -2 * lag] - 2 * values[lag:-lag])
        return float(np.median(bends)) if bends.size else 0

    return max(roughness(samples, 4), roughness(samples.T, 2 * step)) < PLAIN * roughness(
        samples, 1
    )
