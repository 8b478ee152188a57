"""Line scratches: thin, near-vertical, partly transparent, and in frame after frame.

Each frame is measured while the one before it is corrected, in 16 horizontal bands. Every band and
column gets an opacity, and a score for how like a scratch it is. The Viterbi algorithm then finds
the paths from band to band with a high total, and the opacity is undone along those.
"""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..filter import Filter, Restored, Settings, planes
from ..operators.tables import USED_BITS
from ..operators.windows import Plane, ranked, window
from ..options import NEXT, SAMPLES, Option, top_of
from ..state import State, WholeFrame

STEADY = Option(
    name="steady",
    help="what to do with a line that does not change from frame to frame, as a pole does not",
    default="keep",
    choices=("keep", "mend"),
    runtime=True,
)
BANDS, MAX_ROWS, PHASE_BITS = 16, 255, 3
#: A sample's background is the median at these offsets. The wider set bridges an opaque scratch.
TAPS, WIDE_TAPS = (-5, -3, -2, 0, 2, 3, 5), (-7, -6, -4, 0, 4, 6, 7)
#: A row's weight in the opacity halves at each of these spreads of the three middle taps.
SPREADS = 2, 5, 8, 13, 20, 30
#: A sample votes by its distance from the background, up to this many 8-bit steps.
CLIP = 3
#: A band's means have this many bits of fraction. The limits below are in those quarter steps.
FRACTION = 2
#: The mean votes from which a line is possible, present and strong, and the scores of the first
#: two.
VOTES, ABSENT, FAINT = (2, 5, 7), -4, -1
#: The scores of a line that is present or strong, if its area since the frame before is steady, has
#: changed by an eighth, by a quarter, or by three quarters, as a new or fast-moving one has.
SCORES = (-1, 0, 2, -1), (-1, 1, 3, -1)
#: The columns on each side: of a line's area; in which it is sought in the frame before; of a rim.
AREA, WANDER, RIM = 2, 6, 2
#: Grain changes an area and a level by the first two. A line is also steady if its level changes by
#: less than its area, shifted by the third: an opaque pole's contrast changes with its background.
GRAIN, LEVEL_GRAIN, LEVEL_SHIFT = 8, 3, 5
#: No line scores beside a stronger one of the other tone, in a row of bars, or at a black border.
BESIDE, HALO, PITCH, CROWD, BLACK, BORDER_STEP = 5, 32, 12, 16, 128, 192
#: A line cannot show on a background this near to its tone, so its absence there costs nothing.
VISIBLE = 96
#: A path pays this for each column that it moves. One that misses an end pays at most `PARTIAL`.
BEND, PARTIAL = 3, 10
#: A pointer tells where in the band above a path came from, or that it began here.
STRAIGHT, LEFT, RIGHT, BEGINS = range(4)
#: Opacities have this many bits and a sign, which is negative if bright. From `OPAQUE` on, a sample
#: is replaced by its background. Under that, it moves by a gain of opacity / (1 - opacity).
OPACITY_BITS, OPAQUE = 7, 96
GAINS = np.array([round(128 * a / (128 - a)) * (a < OPAQUE) for a in range(128)])


class Lines(NamedTuple):
    """A plane's measurements by band and column. The last two are for each tone, dark first."""

    opacities: Plane
    pointers: Plane
    ends: Plane


def _beside(plane: Plane, radius: int) -> list[Plane]:
    return window(plane, (1, 2 * radius + 1), "replicate")


def _greatest(plane: Plane, radius: int) -> Plane:
    return reduce(np.maximum, _beside(plane, radius))


def _ordered(plane: Plane, offsets: tuple[int, ...]) -> list[Plane]:
    taps = _beside(plane, offsets[-1])
    return ranked([taps[offsets[-1] + each] for each in offsets])


@fused()
def _terms(plane: Plane, shift: int) -> tuple[Plane, ...]:
    level = np.minimum(plane >> shift, 255).astype(np.int16)
    _, _, low, under, high, _, _ = _ordered(level, TAPS)
    weight = reduce(lambda w, n: np.where(high - low >= n, w >> 1, w), SPREADS, 0 * level + 64)
    votes = (under - level).clip(-CLIP, CLIP) + CLIP
    return tuple(
        e.astype(np.int16) for e in (level, under, votes, weight, weight * level, weight * under)
    )


class Means(NamedTuple):
    """Of each band and column: the level and the background in two frames, and the votes."""

    earlier: Any
    under_earlier: Any
    own: Any
    under: Any
    votes: Any


def _scores(means: Means, sign: int, steady_too: bool) -> Plane:
    """How like a scratch of one tone each place is."""
    earlier, under_earlier, own, under, votes = means
    depth, votes = sign * (under - own), sign * (votes - (CLIP << FRACTION))
    area, old_area = (
        _greatest(reduce(add, _beside(each, AREA)).clip(0), radius)
        for each, radius in ((depth, 1), (sign * (under_earlier - earlier), WANDER))
    )
    change, size = abs(area - old_area) - GRAIN, np.maximum(area, old_area)
    kind = sum(8 * change >= eighths * size for eighths in (1, 2, 6))
    moved = _greatest(-sign * own, WANDER) - _greatest(-sign * earlier, WANDER)
    kind = np.where((abs(moved) < (area >> LEVEL_SHIFT) + LEVEL_GRAIN) & (kind < 3), 0, kind)
    scores = np.array(SCORES)[(votes >= VOTES[2]) * 1, 2 if steady_too else kind]
    hidden = (under if sign > 0 else (255 << FRACTION) - under) < VISIBLE
    misses = np.where(hidden, 0, np.where(votes >= VOTES[0], FAINT, ABSENT))
    scores = np.where(votes >= VOTES[1], scores, misses)

    others = _greatest(depth.clip(0), BESIDE)
    bars = np.minimum(*(_beside(_beside(others, PITCH // 2)[n], PITCH // 2)[n] for n in (0, -1)))
    left, *_, right = _beside(under, WANDER)
    is_scene = (
        (_greatest((-depth).clip(0), BESIDE) > depth + HALO)
        | (2 * bars > depth + 2 * CROWD)
        | (np.minimum(left, right) < BLACK) & (abs(left - right) >= BORDER_STEP)
    )
    return np.where(is_scene, np.minimum(scores, FAINT), scores)


def _paths(scores: Plane) -> tuple[Plane, Plane]:
    """The forward pass: each place's pointer, and whether a good path ends there."""
    totals, pointers, ends = np.zeros_like(scores[:1]), [], []
    for band, own in enumerate(scores):
        left, above, right = _beside(totals, 1)
        best = np.maximum(above, np.maximum(left, right) - BEND)
        pointer = np.where(best == above, STRAIGHT, np.where(left >= right, LEFT, RIGHT))
        totals = np.maximum(best + own, -PARTIAL)
        pointers.append(np.where(best == -PARTIAL, BEGINS, pointer))
        ends.append((totals >= _greatest(totals, 2)) & (totals >= end_cost(band)))
    return np.concatenate(pointers), np.concatenate(ends)


def end_cost(band: int) -> int:
    """The total that a path needs to end in a band."""
    return 1 + min(-ABSENT * (BANDS - 1 - band), PARTIAL)


def measured(plane: Plane, earlier: Plane, shift: int, steady_too: bool) -> Lines:
    tops = (np.arange(BANDS + 1) * len(plane) + BANDS - 1) // BANDS
    sums = np.zeros((8, BANDS, plane.shape[1]), np.int32)
    rows = np.diff(tops).clip(1, MAX_ROWS)[:, None].astype(np.int32)
    terms = (
        *_terms(np.ascontiguousarray(earlier), shift)[:2],
        *_terms(np.ascontiguousarray(plane), shift),
    )
    for band, top in enumerate(np.minimum(tops[:-1], len(plane) - 1)):
        for total, term in zip(sums, terms):
            term[top : top + rows[band, 0]].sum(axis=0, dtype=np.int32, out=total[band])
    means = Means(*(sums[:5] << FRACTION) // rows)
    weights, levels, under = sums[5:]
    contrast = np.where(under >= levels, under, 255 * weights - under)
    opacities = (abs(under - levels) << OPACITY_BITS) // (contrast + 1) * np.sign(under - levels)
    scores = (_scores(means, n, steady_too) for n in (1, -1))
    return Lines(opacities, *map(np.array, zip(*map(_paths, scores))))


def _traced(lines: Lines, width: int) -> Plane:
    """The opacities along the good paths, traced back from their ends. New columns have none."""
    opacities, pointers, ends = (
        np.pad(
            each[..., :width], [(0, 0)] * (each.ndim - 1) + [(0, max(width - each.shape[-1], 0))]
        )
        for each in lines
    )
    on_path = ends.copy()
    for band in range(BANDS - 1, 0, -1):
        going = np.where(on_path[:, band], pointers[:, band], BEGINS)
        left, below, right = _beside(going, 1)
        on_path[:, band - 1] |= (left == RIGHT) | (below == STRAIGHT) | (right == LEFT)
    dark, bright = (_greatest(each, RIM) for each in on_path)
    return np.asarray(opacities * np.where(opacities < 0, bright, dark))


def corrected(plane: Plane, lines: Lines, bits: int, used_bits: int) -> Plane:
    """The opacity is interpolated between the means of each two neighbouring bands."""
    result, opacities = plane.copy(), _traced(lines, plane.shape[1])
    columns = np.flatnonzero(opacities.any(axis=0))
    band, phase = np.divmod(
        np.arange(len(plane)) * (BANDS << PHASE_BITS) // len(plane), 1 << PHASE_BITS
    )
    padded = np.pad(opacities[:, columns], ((1, 1), (0, 0)), "edge")
    above, own, below = (padded[band + n] for n in range(3))
    opacity = (above + own << PHASE_BITS) + (below - above) * phase[:, None]
    size, is_bright = abs(opacity) + (1 << PHASE_BITS) >> PHASE_BITS + 1, opacity < 0
    samples = plane[:, columns].astype(np.int32)
    contrast = np.where(is_bright, (top_of(used_bits) - samples).clip(0), samples)
    move = GAINS[size] * contrast + (1 << OPACITY_BITS - 1) >> OPACITY_BITS
    result[:, columns] = np.where(is_bright, samples - move, samples + move).clip(0, top_of(bits))
    rows, at = np.nonzero(size >= OPAQUE)
    around = (columns[at, None] + WIDE_TAPS).clip(0, plane.shape[1] - 1)
    result[rows, columns[at]] = np.sort(plane[rows[:, None], around])[:, len(WIDE_TAPS) // 2]
    return result


def _after(_: object, seen: WholeFrame, settings: Settings) -> list[Lines]:
    """A frame with no next one stands in for that itself."""
    frames = seen.picture if seen.next is None else seen.next, seen.picture
    shift, steady_too = settings["used_bits"] - 8, settings["steady"] == "mend"
    pairs = zip(*(planes(each, seen.bayer) for each in frames))
    return [measured(plane, earlier, shift, steady_too) for plane, earlier in pairs]


def restore(
    picture: Plane,
    *,
    bits: int,
    used_bits: int,
    bayer: bool,
    lines: list[Lines] | None,
    **_: object,
) -> Restored:
    """The `border` is always the edge, repeated."""
    result = picture.copy()
    for plane, own in zip(planes(result, bayer), lines or ()):
        plane[:] = corrected(plane, own, bits, used_bits)
    return Restored(result, result != picture)


FILTER = Filter(
    name="tramline",
    summary="takes the scratches that run down a film, frame after frame, out of moving pictures",
    own_options=(STEADY, USED_BITS),
    restore=restore,
    vertical_radius=lambda settings: 0,
    inputs=(SAMPLES, NEXT),
    together=True,
    single_lane=True,
    needs_height=True,
    state=(State(name="lines", bits=0, initial=None, update=_after, in_ram=True),),
)
