"""Planes of different sizes, such as those of YUV 4:2:0, as one picture and back."""

from collections.abc import Sequence

import numpy as np

from unspeck.model.operators.windows import Plane

#: The rows and columns of pixels that one sample of a plane covers.
Step = tuple[int, int]
FULL_SIZE: Step = (1, 1)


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
