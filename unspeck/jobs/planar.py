"""A video frame's planes as one picture, for a filter that sees them together, and back."""

from dataclasses import replace

import numpy as np

from unspeck.files.frames import ClipFormat, VideoFrame
from unspeck.model.operators.windows import Plane

#: The plane that holds each channel.
_PLANES = {"gray": (0,), "yuv": (0, 1, 2), "gbr": (2, 0, 1)}


def _sources(frame: VideoFrame, format: ClipFormat, plane: int) -> tuple[Plane, Plane]:
    """The row of a plane for each row of pixels, and the column for each column."""
    (down, across), rows = format.steps[plane], np.arange(len(frame.planes[0]))
    # Each field has its own rows of chroma.
    rows = rows // (2 * down) * 2 + rows % 2 if frame.interlaced else rows // down
    columns = np.arange(frame.planes[0].shape[1]) // across
    return np.minimum(rows, len(frame.planes[plane]) - 1), columns


def joined(frame: VideoFrame, format: ClipFormat) -> Plane:
    """Shape (height, width, channels), with each chroma sample repeated over its pixels."""
    planes = _PLANES[format.colour]
    return np.dstack([frame.planes[n][np.ix_(*_sources(frame, format, n))] for n in planes])


def parted(picture: Plane, like: VideoFrame, format: ClipFormat) -> VideoFrame:
    """Each sample of `like` moves by the mean of what its pixels moved by in `picture`."""
    planes = list(like.planes)
    for channel, n in enumerate(_PLANES[format.colour]):
        if format.steps[n] == (1, 1):
            planes[n] = np.ascontiguousarray(picture[..., channel])
            continue
        (rows, columns), old = _sources(like, format, n), like.planes[n]
        places = (rows[:, None] * old.shape[1] + columns).ravel()
        sums, counts = (
            np.bincount(places, w, old.size) for w in (picture[..., channel].ravel(), None)
        )
        means = np.where(counts, np.rint(sums / np.maximum(counts, 1)), old.ravel())
        planes[n] = means.reshape(old.shape).astype(old.dtype)
    return replace(like, planes=planes)
