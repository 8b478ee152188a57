"""A frame from any source, before and after cleaning, and its subsampled planes as one picture."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane, is_no_flags, no_flags

from .levels import masked

#: The rows and columns of pixels that one sample of a plane covers.
Step = tuple[int, int]
FULL_SIZE: Step = (1, 1)
Item = TypeVar("Item")


def coarser(mask: Plane, step: Step) -> Plane:
    """The samples of a plane that cover any marked pixel."""
    if step == FULL_SIZE:
        return mask
    rows = np.logical_or.reduceat(mask, np.arange(0, mask.shape[0], step[0]), axis=0)
    return np.logical_or.reduceat(rows, np.arange(0, mask.shape[1], step[1]), axis=1)


def _covering(size: tuple[int, ...], plane: Plane, step: Step, interlaced: bool) -> list[Plane]:
    """The row of a plane for each row of pixels, and the column for each column."""
    (down, across), rows = step, np.arange(size[0])
    # Each field has its own rows of chroma.
    rows = rows // (2 * down) * 2 + rows % 2 if interlaced else rows // down
    return [np.minimum(rows, len(plane) - 1), np.arange(size[1]) // across]


def joined(planes: Sequence[Plane], steps: Sequence[Step], interlaced: bool) -> Plane:
    """Shape (height, width, channels), with each chroma sample repeated over its pixels."""
    size = planes[0].shape
    return np.dstack(
        [
            plane if step == FULL_SIZE else plane[np.ix_(*_covering(size, plane, step, interlaced))]
            for plane, step in zip(planes, steps)
        ]
    )


def averaged(channel: Plane, like: Plane, step: Step, interlaced: bool) -> Plane:
    """For each sample of `like`, the mean of its pixels in `channel`."""
    rows, columns = _covering(channel.shape, like, step, interlaced)
    places = (rows[:, None] * like.shape[1] + columns).ravel()
    sums, counts = (np.bincount(places, weights, like.size) for weights in (channel.ravel(), None))
    return np.where(counts, sums / np.maximum(counts, 1), like.ravel()).reshape(like.shape)


def parted(
    picture: Plane, like: Sequence[Plane], steps: Sequence[Step], interlaced: bool
) -> tuple[Plane, ...]:
    """The reverse of `joined`."""
    return tuple(
        np.ascontiguousarray(channel)
        if step == FULL_SIZE
        else np.rint(averaged(channel, old, step, interlaced)).astype(old.dtype)
        for channel, old, step in zip(np.moveaxis(picture, 2, 0), like, steps)
    )


class Kind(IntFlag):
    """The bits of a map of the damage."""

    HIT = 1
    FIXED = 2
    KNOWN = 4
    NO_DATA = 8


WHOLE, FIELDS = (slice(None),), (slice(0, None, 2), slice(1, None, 2))


def parts(picture: Plane, interlaced: bool) -> tuple[slice, ...]:
    """The rows to filter together. Two fields as one picture look striped where it moves."""
    return FIELDS if interlaced and len(picture) > 1 else WHOLE


def sliding(items: Iterable[Item], before: int, after: int) -> Iterator[tuple[list[Item], int]]:
    """A window round each item, and the item's index in it. Windows are cut short at the ends."""
    held, waiting = deque[Item](maxlen=before + 1 + after), 0
    for item in items:
        held.append(item)
        if waiting < after:
            waiting += 1
        else:
            yield list(held), len(held) - 1 - after
    for left in range(waiting, 0, -1):
        yield list(held)[-left - before :], min(len(held) - left, before)


def in_any_channel(marks: Plane) -> Plane:
    return np.asarray(reduce(np.logical_or, np.moveaxis(np.atleast_3d(marks), 2, 0), False))


def either(first: Plane | None, second: Plane | None) -> Plane | None:
    return second if first is None else first if second is None else first | second


def either_flag(first: Plane, second: Plane) -> Plane:
    """The union of two planes of flags, which costs nothing if one of them is `no_flags`."""
    return second if is_no_flags(first) else first if is_no_flags(second) else first | second


def check_mask(mask: Plane | None, shape: tuple[int, ...]) -> None:
    if mask is not None and mask.shape != shape[:2]:
        raise InputError(
            f"the mask is {mask.shape[1]}x{mask.shape[0]}; "
            f"it needs the picture's size, {shape[1]}x{shape[0]}"
        )


@dataclass(frozen=True, eq=False)
class Frame:
    """The samples of one still, page or video frame, and what its source says of them.

    Parameters
    ----------
    planes
        One picture, with any channels on its last axis; or the Y, U and V planes of a video.
    steps
        For each plane, the rows and columns of pixels that one sample covers.
    known_bad, no_data
        The pixels that the user's mask marks, and those that the file leaves undefined.
    bits
        The sample width, if the source gives one that is less than the dtype's.
    bayer, cfa, black
        The source says that this is a colour mosaic; and its order and black level.
    gain, read_noise, variances
        The noise, as far as the source states it: electrons for each unit, electrons, and a plane.
    series
        Differs between frames that are not of one sequence, such as two datasets of a file.
    number
        Its place among the source's frames, from 0.
    origin
        Whatever the source keeps for its sink.
    """

    planes: tuple[Plane, ...]
    steps: tuple[Step, ...] = (FULL_SIZE,)
    interlaced: bool = False
    known_bad: Plane | None = None
    no_data: Plane | None = None
    alpha: Plane | None = None
    bits: int | None = None
    bayer: bool = False
    cfa: str | None = None
    black: int | None = None
    gain: float | None = None
    read_noise: float | None = None
    variances: Plane | None = None
    series: Hashable = None
    number: int = 0
    origin: Any = field(default=None, repr=False)

    @property
    def kind(self) -> Hashable:
        """Frames share a plan if this is equal."""
        first = self.planes[0]
        return self.series, first.shape, first.dtype.name, self.steps, self.bits, self.cfa

    @property
    def is_yuv(self) -> bool:
        return len(self.planes) > 1

    @property
    def is_blank(self) -> bool:
        """Such a frame, a TIFF's transparency mask for one, goes round the filters."""
        return self.no_data is not None and bool(self.no_data.all())

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self.planes)

    @property
    def fields(self) -> tuple[slice, ...]:
        return parts(min(self.planes, key=len), self.interlaced)

    @property
    def transparent(self) -> Plane | None:
        """The pixels whose colour is never shown, if there are both such pixels and others."""
        if self.alpha is None:
            return None
        hidden: Plane = self.alpha == 0
        return hidden if hidden.any() and not hidden.all() else None

    def visible(self, planes: tuple[Plane, ...], skip_transparent: bool) -> tuple[Plane, ...]:
        """Planes of this frame's shape, masked wherever a filter must not look."""
        hidden = self.transparent if skip_transparent else None
        if self.no_data is not None and self.no_data.any():
            hidden = either(hidden, self.no_data)
        if hidden is None:
            return planes
        return tuple(
            masked(plane, ~coarser(~hidden, step)) for plane, step in zip(planes, self.steps)
        )

    def picture(self, planes: tuple[Plane, ...], skip_transparent: bool) -> Plane:
        """Planes of this frame's shape as one picture."""
        if self.is_yuv:
            return joined(planes, self.steps, len(self.fields) > 1)
        return self.visible(planes, skip_transparent)[0]


class Cleaned(NamedTuple):
    """A frame as it came, its planes now, and the samples of each that were judged damaged.

    `fixed` are the pixels that planning found to be wrong in every frame.
    """

    frame: Frame
    planes: tuple[Plane, ...]
    flags: tuple[Plane, ...]
    fixed: Plane | None = None

    @classmethod
    def unchanged(cls, frame: Frame, fixed: Plane | None = None) -> "Cleaned":
        return cls(frame, frame.planes, tuple(no_flags(p.shape) for p in frame.planes), fixed)

    @property
    def is_unchanged(self) -> bool:
        pairs = zip(self.frame.planes, map(np.asarray, self.planes))
        # A filter that changes much shows that in the first few rows.
        return all(
            np.array_equal(old[rows], new[rows], equal_nan=old.dtype.kind == "f")
            for old, new in pairs
            for rows in (slice(16), slice(16, None))
        )

    @property
    def flagged_pixels(self) -> Plane:
        return in_any_channel(joined(self.flags, self.frame.steps, interlaced=False))

    @property
    def kinds(self) -> Plane:
        """A `Kind` for each pixel, or 0. A row or column that is flagged whole counts as fixed."""
        frame, flagged = self.frame, self.flagged_pixels
        samples, kinds = frame.planes[0], flagged.astype(np.uint8)
        holes = np.ma.getmaskarray(samples) | ~np.isfinite(np.asarray(samples))
        for kind, places in (
            (Kind.FIXED, flagged.all(axis=0) | flagged.all(axis=1, keepdims=True)),
            (Kind.FIXED, self.fixed),
            (Kind.KNOWN, frame.known_bad),
            (Kind.NO_DATA, frame.no_data),
            (Kind.NO_DATA, in_any_channel(holes)),
        ):
            if places is not None:
                kinds[places] = kind
        return kinds

    def taken_back(self, pixels: Plane, earlier: "Cleaned") -> "Cleaned":
        """With these pixels as they were at an earlier stage."""
        planes, flags = [], []
        for step, *each in zip(
            self.frame.steps, self.planes, earlier.planes, self.flags, earlier.flags
        ):
            new, old, new_flags, old_flags = each
            where = np.unravel_index(np.flatnonzero(coarser(pixels, step)), new.shape[:2])
            planes.append(new.copy())
            flags.append(new_flags.copy())
            planes[-1][where], flags[-1][where] = old[where], old_flags[where]
        return self._replace(planes=tuple(planes), flags=tuple(flags))
