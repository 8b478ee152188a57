"""Where a sequence needs a new decision: at each cut, and every so many frames of a long shot.

Each answer depends only on the frames within `MARGIN` and on their numbers, so that a worker or a
resumed run that starts in the middle comes to the same ones.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane, sampled
from unspeck.pipeline.frame import Frame, sliding

#: A shot is reviewed every this many frames; and every this many, if its contrast has doubled.
PERIOD, FADE = 200, 25
#: A cut differs from the frame before by this much, and this many times as much as the frames
#: within `BESIDE` differ from theirs. Unrelated pictures differ by about 1.4.
MIN_CUT, CUT, BESIDE = 0.6, 3, 3
#: A frame that differs this much, as a black one does, is a shot by itself.
UNLIKE = 2.5
MARGIN = FADE + BESIDE + 2
#: The side of a thumbnail.
CELLS = 8
#: A step in the mean level counts this many times less than a change of the picture's layout.
LEVEL_STEP = 10


class Start(Enum):
    SHOT = auto()
    REVIEW = auto()


class Thumbnail(NamedTuple):
    cells: Plane
    level: float
    contrast: float

    @classmethod
    def of(cls, frame: Frame) -> "Thumbnail":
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

    def octaves_from(self, other: "Thumbnail") -> float:
        return float(abs(np.log2(self.contrast) - np.log2(other.contrast)))

    def share_like(self, other: "Thumbnail") -> float:
        """The share of the cells whose levels agree to a tenth of the contrast."""
        if self.cells.shape != other.cells.shape:
            return 0
        gaps = abs(self.cells + self.level - other.cells - other.level)
        return float(np.mean(gaps < max(self.contrast, other.contrast) / 10))

    def distance(self, other: "Thumbnail") -> float:
        if self.cells.shape != other.cells.shape:
            return np.inf
        contrast = (self.contrast + other.contrast) / 2
        change = np.std(self.cells - other.cells) + abs(self.level - other.level) / LEVEL_STEP
        return float(change) / contrast + MIN_CUT * self.octaves_from(other)


def starts_shot(near: Sequence[Thumbnail], index: int) -> bool:
    """Whether a shot starts at this index of some consecutive frames."""
    earlier, before, own, after = [None, None, *near, None][index : index + 4]
    if before is None or own is None:
        return True
    change = own.distance(before)
    if MIN_CUT < change < UNLIKE:
        # A large blotch or a flash in one frame must stay in its shot, to be corrected.
        across = earlier and after and min(own.distance(earlier), after.distance(before))
        change = min(change, across or 0)
    if change <= MIN_CUT:
        return False
    usual = sorted(b.distance(a) for a, b in pairwise(near) if b is not own) or [0]
    return change > CUT * usual[(len(usual) - 1) // 2]


def marked(frames: Iterable[Frame]) -> Iterator[tuple[Frame, Start | None]]:
    """Each of some frames of one kind, and what starts with it."""
    shot, last = deque[Thumbnail](maxlen=FADE), 0
    for near, index in sliding(((f, Thumbnail.of(f)) for f in frames), BESIDE + 1, BESIDE):
        (frame, own), start = near[index], None
        if starts_shot([thumbnail for _, thumbnail in near], index):
            start = Start.SHOT
            shot.clear()
        elif frame.number // FADE != last // FADE:
            has_faded = len(shot) == FADE and own.octaves_from(shot[0]) > 1
            start = Start.REVIEW if has_faded or frame.number // PERIOD != last // PERIOD else None
        shot.append(own)
        last = frame.number
        yield frame, start
