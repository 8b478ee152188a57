"""Line scratches in one pass down the frame, with a few words for each column.

Each frame adds up, for each column, whether a line runs near it and how its strength is spread down
the frame. A column is trusted once a line has run down it twice, and has changed between frames.
There, the line's opacity is followed from row to row, and undone.
"""

from functools import reduce
from itertools import pairwise
from operator import add, or_
from typing import NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..filter import Filter, Restored, Settings, planes
from ..operators.tables import USED_BITS
from ..operators.windows import Plane, ranked, window
from ..state import State, WholeFrame
from .tramline import CLIP, STEADY

#: A column's votes fade by a part in 2**FADE a row. It is on a line if they average half of `CLIP`.
FADE = 4
VOTE_SHIFT = 2
ON_LINE = CLIP << VOTE_SHIFT + FADE - 1
#: The columns on each side: of a line, that are corrected; that count it as theirs; that weigh it.
RIM, NEAR, WEIGHED = 2, 4, 7
#: The columns on each side that must all have seen it change.
SURE = 2
#: A row with no line near, or with one of a row of bars, counts this much against the others.
MISS = 2
TALL_BITS, SUM_BITS, AREA_BITS = 17, 18, 8
#: A line's patterns are sums of its area, with a sign that turns every two bands of 2**BAND rows.
#: The second is a band ahead of the first.
BAND = 5
#: A line has changed if they have moved by a part in 2**CHANGE of its plain sum.
CHANGE = 3
#: It is trusted if it was tall in the last two frames, and changed in two of the last five.
TALL_FRAMES, LIVELY_FRAMES = 2, 5
#: The gain, opacity / (1 - opacity), has this many bits of fraction. Its sign is the line's tone.
GAIN_SHIFT, GAIN_BITS = 10, 13
#: From these gains on, a step is twice as large again; and nothing is left under the line.
FASTER, OPAQUE = (128, 512), 3072
STEP_BITS = 5
#: In 8-bit steps: how far past its background a sample may be taken.
OVERSHOOT = 8


class Columns(NamedTuple):
    """What a frame leaves: for each column, bits with the latest frame lowest, and a sum."""

    tall: Plane
    lively: Plane
    first_pattern: Plane
    second_pattern: Plane

    @classmethod
    def fitted(cls, kept: "Columns | None", width: int) -> "Columns":
        """Columns that the frame before did not have start afresh."""
        words = np.zeros((len(cls._fields), width), np.int64)
        if kept is not None:
            words[:, : len(kept.tall)] = np.array(kept)[:, :width]
        return cls(*words)

    def trusted(self, *, steady_too: bool) -> Plane:
        # Where a line of the scene is only partly weighed, it seems to change as it moves.
        is_lively = ~_any_within(np.bitwise_count(self.lively)[None] < 2, SURE)[0]
        return np.asarray((self.tall == (1 << TALL_FRAMES) - 1) & (steady_too | is_lively))


def background(plane: Plane) -> Plane:
    """The picture without lines up to 6 wide. An edge or a slope is its own background."""
    return ranked(window(plane, (1, 13), "replicate")[::2], keep=4)[3]


@fused()
def _gaps(plane: Plane, bits: int, shift: int) -> tuple[Plane, Plane, Plane]:
    under = background(plane)
    gap = (plane.astype(np.int32) - under.astype(np.int32) + (1 << shift >> 1) >> shift).clip(
        -256, 255
    )
    return under, gap.astype(np.int16), (gap.clip(-CLIP, CLIP) << VOTE_SHIFT).astype(np.int16)


def _on_line(votes: Plane) -> Plane:
    """The votes become their fading sums."""
    for above, row in pairwise(votes):
        row += above
        row -= above >> FADE
    return np.asarray(abs(votes) >= ON_LINE)


def _beside(plane: Plane, radius: int) -> list[Plane]:
    return window(plane, (1, 2 * radius + 1), "replicate")


def _any_within(flags: Plane, radius: int) -> Plane:
    return reduce(or_, _beside(flags, radius))


@fused(gaps=(-256, 255))
def _round_lines(on_line: Plane, gaps: Plane) -> tuple[Plane, Plane]:
    """Whether a lone line is near, and the area of its profile."""
    near = _any_within(on_line, NEAR)
    left, right = (_beside(_beside(near, WEIGHED)[side], WEIGHED)[side] for side in (0, -1))
    total: Plane = reduce(add, _beside(gaps, WEIGHED))
    area = np.minimum(np.abs(total) >> 1, (1 << AREA_BITS) - 1)
    return near & ~(left & right), area.astype(np.uint8)


def wrapped(values: Plane, bits: int) -> Plane:
    half = 1 << bits - 1
    return np.asarray((values + half) % (2 * half) - half)


def after(plane: Plane, kept: Columns | None, bits: int, shift: int) -> Columns:
    _, gaps, votes = _gaps(plane, bits, shift)
    near, area = _round_lines(_on_line(votes), gaps)
    old, height = Columns.fitted(kept, plane.shape[1]), len(plane)
    count = wrapped(near.sum(axis=0, dtype=np.int32) * (1 + MISS) - MISS * height, TALL_BITS)
    tops = range(0, height, 1 << BAND)
    bands = np.array([area[top : top + (1 << BAND)].sum(axis=0, dtype=np.int32) for top in tops])
    patterns = [
        wrapped((1 - (np.arange(len(tops)) + ahead & 2)) @ bands, SUM_BITS) for ahead in (0, 1)
    ]
    moved = sum(abs(wrapped(new - was, SUM_BITS)) for new, was in zip(patterns, old[2:]))
    has_changed = moved > bands.sum(axis=0) % (1 << SUM_BITS + 1) >> CHANGE
    tall = (old.tall << 1 | (count >= 0)) % (1 << TALL_FRAMES)
    lively = np.where(tall == (1 << TALL_FRAMES) - 1, old.lively << 1 | has_changed, 0)
    return Columns(tall, lively % (1 << LIVELY_FRAMES), *patterns)


def _gains(gaps: Plane, darks: Plane, brights: Plane) -> Plane:
    """Each row moves the gain so that the corrected sample would be nearer its background."""
    gains, gain, most = (
        np.empty(gaps.shape, np.int32),
        np.zeros(gaps.shape[1], np.int32),
        1 << GAIN_BITS - 1,
    )
    for gap, dark, bright, row in zip(gaps, darks, brights, gains):
        error = gap + (gain * np.where(gain < 0, bright, dark) >> GAIN_SHIFT)
        size = gain ^ gain >> 31
        step = np.minimum(np.maximum(error, -(1 << STEP_BITS - 1)), (1 << STEP_BITS - 1) - 1)
        step <<= (size >= FASTER[0]) + (size >= FASTER[1]).astype(np.int32)
        row[:] = gain = np.minimum(np.maximum(gain - step, -most), most - 1)
    return gains


def corrected(plane: Plane, trusted: Plane, bits: int, shift: int) -> Plane:
    result = plane.copy()
    if not trusted.any():
        return result
    under, gaps, votes = _gaps(plane, bits, shift)
    there = _any_within(_on_line(votes), RIM)[:, trusted]
    samples, under, gaps = (each[:, trusted].astype(np.int32) for each in (plane, under, gaps))
    darks = np.minimum(samples >> shift, 255)
    brights = 255 - darks
    gains = _gains(gaps, darks, brights)
    change = (gains * np.where(gains < 0, brights, darks) << shift) + (
        1 << GAIN_SHIFT - 1
    ) >> GAIN_SHIFT
    room = OVERSHOOT << shift
    undone = ranked([samples, samples + change, under + np.where(gains < 0, -room, room)])[1]
    undone = np.where(gains ^ gains >> 31 >= OPAQUE, under, undone.clip(0, (1 << bits) - 1))
    result[:, trusted] = np.where(there, undone, samples)
    return result


def _after(kept: list[Columns] | None, seen: WholeFrame, settings: Settings) -> list[Columns]:
    own, bits, shift = list(planes(*seen[:2])), settings["bits"], settings["used_bits"] - 8
    return [
        after(np.ascontiguousarray(plane), kept[n] if kept else None, bits, shift)
        for n, plane in enumerate(own)
    ]


def restore(
    picture: Plane,
    *,
    bits: int,
    used_bits: int,
    bayer: bool,
    border: str,
    steady: str,
    columns: list[Columns] | None,
) -> Restored:
    """The `border` is always the edge, repeated."""
    result = picture.copy()
    for number, plane in enumerate(planes(result, bayer)):
        if columns:
            kept = Columns.fitted(columns[number], plane.shape[1])
            trusted = kept.trusted(steady_too=steady == "mend")
            plane[:] = corrected(np.ascontiguousarray(plane), trusted, bits, used_bits - 8)
    return Restored(result, result != picture)


FILTER = Filter(
    name="tramline-small",
    summary="takes line scratches out of moving pictures with no frame store, learning as it goes",
    own_options=(STEADY, USED_BITS),
    restore=restore,
    vertical_radius=lambda settings: 0,
    together=True,
    single_lane=True,
    state=(
        State(
            name="columns",
            bits=0,
            initial=None,
            update=_after,
            frames=LIVELY_FRAMES + 1,
            in_ram=True,
        ),
    ),
)
