"""Pixels whose channels lie in any bits of a word, as BMP allows."""

from dataclasses import dataclass

import numpy as np

from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of


@dataclass(frozen=True)
class BitFields:
    """Each channel is stretched to the widest one's depth, and to at least 8 bits."""

    masks: tuple[int, ...]
    words: Plane

    def __post_init__(self) -> None:
        tops = [mask // (mask & -mask or 1) for mask in self.masks]
        if not all(0 < top < 1 << 16 and top & top + 1 == 0 for top in tops):
            raise ValueError("its bit fields are not runs of 1 to 16 bits")

    @property
    def maxval(self) -> int:
        return top_of(max(8, *(mask.bit_count() for mask in self.masks)))

    def unpacked(self) -> Plane:
        channels = []
        for mask in self.masks:
            unit, top = mask & -mask, top_of(mask.bit_count())
            channels.append(
                ((self.words.astype(np.int64) & mask) // unit * self.maxval + top // 2) // top
            )
        return np.dstack(channels).astype(np.min_scalar_type(self.maxval))

    def packed(self, channels: Plane) -> Plane:
        words = self.words.astype(np.int64)
        for mask, channel in zip(self.masks, np.moveaxis(channels, 2, 0)):
            unit, top = mask & -mask, top_of(mask.bit_count())
            values = np.minimum(channel, self.maxval).astype(np.int64)
            words = words & ~mask | (values * top + self.maxval // 2) // self.maxval * unit
        return words.astype(self.words.dtype)
