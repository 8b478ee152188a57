"""Where a sequence needs a new decision: at each cut, and every so many frames of a long shot.

Each answer depends only on the frames within `MARGIN` and on their numbers, so that a worker or a
resumed run that starts in the middle comes to the same ones.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from itertools import chain
from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane, sampled
from unspeck.values.frame import Frame

#: A shot is reviewed every this many frames; and every this many, if its contrast has doubled.
PERIOD, FADE = 200, 25
#: A cut differs from the frame before by this much, and this many times as much as the frames
#: within `BESIDE` differ from theirs. Unrelated pictures differ by about 1.4.
LEAST_CUT, CUT, BESIDE = 0.6, 3, 3
MARGIN = FADE + BESIDE + 2
#: The side of a thumbnail.
CELLS = 8
#: A step in the mean level counts this many times less than a change of the picture's layout.
LEVEL_STEP = 10


class Start(Enum):
    SHOT = auto()
    REVIEW = auto()


class _Thumbnail(NamedTuple):
    cells: Plane
    level: float
    contrast: float

    @classmethod
    def of(cls, frame: Frame) -> "_Thumbnail":
        some = np.atleast_3d(sampled(np.ma.filled(frame.planes[0], 0), 64)).mean(2, dtype=float)
        some = np.nan_to_num(some, posinf=0, neginf=0).clip(-1e100, 1e100)
        # An erosion takes out hits and hot pixels, and leaves stars.
        for _ in range(2):
            some = (np.minimum(some[1:], some[:-1]) if len(some) > 1 else some).T
        # One bright star that enters the frame is no cut.
        some = some.clip(*np.quantile(some, (0.005, 0.995)))
        cells = some - some.mean()
        for _ in range(2):
            starts = np.unique(np.arange(CELLS) * len(cells) // CELLS)
            cells = np.add.reduceat(cells, starts).T / np.diff(starts, append=len(cells))
        return cls(cells, float(some.mean()), float(some.std()) + 1e-150)

    def octaves_from(self, other: "_Thumbnail") -> float:
        return float(abs(np.log2(self.contrast) - np.log2(other.contrast)))

    def distance(self, other: "_Thumbnail") -> float:
        contrast = (self.contrast + other.contrast) / 2
        change = np.std(self.cells - other.cells) + abs(self.level - other.level) / LEVEL_STEP
        return float(change) / contrast + LEAST_CUT * self.octaves_from(other)


def marked(frames: Iterable[Frame]) -> Iterator[tuple[Frame, Start | None]]:
    """Each of some frames of one kind, and what starts with it."""
    ahead, changes = deque[tuple[Frame, _Thumbnail]](), deque[float | None](maxlen=2 * BESIDE + 1)
    shot, last, number = deque[_Thumbnail](maxlen=FADE), None, 0
    for arrival in chain(frames, [None] * BESIDE):
        if arrival is None:
            changes.append(None)
        else:
            ahead.append((arrival, thumbnail := _Thumbnail.of(arrival)))
            changes.append(last and thumbnail.distance(last))
            last = thumbnail
        if len(changes) <= BESIDE:
            continue
        (frame, own), beside = ahead.popleft(), list(changes)
        change = beside.pop(-1 - BESIDE)
        usual = sorted(each for each in beside if each is not None) or [0]
        start = None
        if change is None or change > max(LEAST_CUT, CUT * usual[(len(usual) - 1) // 2]):
            start = Start.SHOT
            shot.clear()
        elif frame.number // FADE != number // FADE:
            has_faded = len(shot) == FADE and own.octaves_from(shot[0]) > 1
            start = (
                Start.REVIEW if has_faded or frame.number // PERIOD != number // PERIOD else None
            )
        shot.append(own)
        number = frame.number
        yield frame, start
