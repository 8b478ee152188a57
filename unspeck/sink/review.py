"""What a person should look at after a reel is cleaned. It keeps a few numbers a frame."""

from array import array
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from unspeck.model.film.survey import change, is_cut
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned

#: Changes are weighed in square cells, and shown in a crop round the cell. In pixels.
CELL, CROP = 16, 96
SHOWN = 24
THUMBNAIL_WIDTH = 96


class Spot(NamedTuple):
    score: float
    number: int
    #: The crop's top left corner.
    x: int
    y: int
    before: Plane
    after: Plane


def _in_8_bits(cleaned: Cleaned) -> list[Plane]:
    """The frame before and after; of YUV, the luma."""
    pair = [np.atleast_3d(each[0]) for each in (cleaned.frame.planes, cleaned.planes)]
    pair = [np.asarray(each[..., : 3 if each.shape[2] >= 3 else 1]) for each in pair]
    if pair[0].dtype == np.uint8:
        return pair
    some = pair[1][::4, ::4].astype(np.float32)
    black, white = np.quantile(np.r_[some[np.isfinite(some)], 0], (0, 0.999))
    if cleaned.frame.bits:
        black, white = 0, (1 << cleaned.frame.bits) - 1
    shares = ((each.astype(np.float32) - black) / ((white - black) or 1) for each in pair)
    return [(np.nan_to_num(each).clip(0, 1) * 255).astype(np.uint8) for each in shares]


def _by_cell(values: Plane) -> Plane:
    rows, columns = (np.arange(0, length, CELL) for length in values.shape)
    return np.add.reduceat(np.add.reduceat(values, columns, 1, np.int32), rows, 0)


def _spot(scores: Plane, number: int, pair: list[Plane]) -> list[Spot]:
    cell = np.unravel_index(scores.argmax(), scores.shape)
    y, x = (
        max(min(int(at) * CELL - (CROP - CELL) // 2, length - CROP), 0)
        for at, length in zip(cell, pair[0].shape)
    )
    crops = (each[y : y + CROP, x : x + CROP].copy() for each in pair)
    return [Spot(float(scores[cell]), number, x, y, *crops)] if scores[cell] > 0 else []


def _best(spots: list[Spot]) -> list[Spot]:
    return sorted(spots, key=lambda spot: (-spot.score, spot.number))[:SHOWN]


@dataclass
class Review:
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    #: For each frame: the share of its pixels that changed, and its difference from the one before.
    shares: "array[float]" = field(default_factory=lambda: array("f"))
    differences: "array[float]" = field(default_factory=lambda: array("f"))
    largest: list[Spot] = field(default_factory=list)
    doubtful: list[Spot] = field(default_factory=list)
    #: Thumbnails of the first frame and the last.
    ends: tuple[Plane, Plane] | None = None

    @classmethod
    def of(cls, cleaned: Cleaned, number: int) -> "Review":
        """A change is doubtful if the picture's own detail there is as strong as what went."""
        before, after = pair = _in_8_bits(cleaned)
        moved = (np.maximum(before, after) - np.minimum(before, after)).max(axis=2)
        grey = after[..., after.shape[2] // 2]
        step = max(grey.shape[1] // THUMBNAIL_WIDTH, 1)
        thumbnail = grey[::step, ::step].copy()
        sizes, areas = _by_cell(moved), _by_cell((moved > 0).view(np.uint8))
        detail = 2 * _by_cell(abs(np.diff(grey.astype(np.int16), append=grey[:, -1:]))) / CELL**2
        doubts = np.sqrt(sizes) * (detail / (detail + sizes / np.maximum(areas, 1) + 1)) ** 2
        return cls(
            array("q", [number]),
            array("f", [areas.sum() / moved.size]),
            array("f", [np.nan]),
            _spot(sizes, number, pair),
            _spot(doubts, number, pair),
            ends=(thumbnail, thumbnail),
        )

    def __iadd__(self, later: "Review") -> Self:
        if later.ends is None:
            return self
        joint = len(self.numbers)
        self.numbers += later.numbers
        self.shares += later.shares
        self.differences += later.differences
        if self.ends is not None and self.ends[1].shape == later.ends[0].shape:
            self.differences[joint] = change(self.ends[1], later.ends[0])
        self.ends = (self.ends or later.ends)[0], later.ends[1]
        self.largest = _best(self.largest + later.largest)
        self.doubtful = _best(self.doubtful + later.doubtful)
        return self

    def cuts(self) -> list[int]:
        """The frames that start a shot."""
        changes = [None if np.isnan(each) else each for each in self.differences]
        return [number for index, number in enumerate(self.numbers) if is_cut(changes, index)]
