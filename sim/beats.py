"""Pictures as streams of beats, packed as AXI4-Stream Video packs them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from unspeck.hw.rtl.config import VideoFormat
from unspeck.model.filter import Filter
from unspeck.model.operators.windows import Plane
from unspeck.model.options import Input

#: The bits of a beat's tag. The mask has one bit a pixel from `MASK_SHIFT` up.
FIRST, LAST, MASK_SHIFT = 1, 2, 4
# Green is lowest, then blue, then red; or luma is lowest.
_PACKED_ORDERS = {"rgb": [1, 2, 0], "yuv": [0, 1, 2]}


class Beats(NamedTuple):
    #: One row of little-endian bytes for each beat.
    data: Plane
    tags: Plane

    @property
    def length(self) -> int:
        return len(self.tags)

    def take(self, which: slice | Plane) -> "Beats":
        return Beats(self.data[which].copy(), self.tags[which].copy())


def side_flags(filter: Filter) -> tuple[Input, ...]:
    """A filter's side inputs that travel in the tags. Those have room for one flag a pixel."""
    return tuple(side for side in filter.side_inputs if side.is_flag)


def abreast(beats: Beats, others: Iterable[Beats]) -> Beats:
    """One beat's data for each input stream, side by side. All have the same tags."""
    return Beats(np.hstack([each.data for each in (beats, *others)]), beats.tags)


def beat_bytes(format: VideoFormat) -> int:
    return -(-format.beat_bits // 8)


def joined(format: VideoFormat, pieces: list[Beats]) -> Beats:
    nothing = Beats(np.empty((0, beat_bytes(format)), np.uint8), np.empty(0, np.uint16))
    return Beats(*(np.concatenate(arrays) for arrays in zip(*pieces or [nothing])))


def pack(picture: Plane, format: VideoFormat, mask: Plane | None = None) -> Beats:
    """A whole frame, from a picture of shape (height, width) or (height, width, 3) in RGB."""
    height, width = picture.shape[:2]
    ordered = picture[..., _PACKED_ORDERS[format.colour]] if format.channels == 3 else picture
    samples = ordered.reshape(-1, format.samples_per_beat).astype(np.uint32)
    data = np.zeros((len(samples), beat_bytes(format) + 2), np.uint8)
    for index, column in enumerate(samples.T):
        byte, shift = divmod(index * format.bits, 8)
        for n in range(-(-(shift + format.bits) // 8)):
            data[:, byte + n] |= (column << shift >> 8 * n).astype(np.uint8)

    tags = np.zeros((height, width // format.pixels_per_clock), np.uint16)
    tags[0, 0] = FIRST
    tags[:, -1] |= LAST
    if mask is not None:
        for lane in range(format.pixels_per_clock):
            marked = mask[:, lane :: format.pixels_per_clock] != 0
            tags |= marked.astype(np.uint16) << MASK_SHIFT + lane
    return Beats(np.ascontiguousarray(data[:, :-2]), tags.ravel())


def unpack(data: Plane, format: VideoFormat, like: Plane) -> Plane:
    """The picture in a frame's beats, with the shape and dtype of `like`."""
    samples = np.empty((len(data), format.samples_per_beat), like.dtype)
    for index in range(format.samples_per_beat):
        byte, shift = divmod(index * format.bits, 8)
        word = np.zeros(len(data), np.uint32)
        for n in range(-(-(shift + format.bits) // 8)):
            word |= data[:, byte + n].astype(np.uint32) << 8 * n
        samples[:, index] = word >> shift & (1 << format.bits) - 1
    picture = samples.reshape(like.shape)
    return (
        picture[..., np.argsort(_PACKED_ORDERS[format.colour])] if format.channels == 3 else picture
    )
