"""Where each sample's bits lie in a DPX's image data."""

from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of

PACKED, FILLED_HIGH, FILLED_LOW = range(3)
#: No word holds parts of more samples than this.
MOST_IN_A_WORD = 4


class Packing(NamedTuple):
    """`lines` runs of `length` samples. Each run starts a word, `stride` bytes after the last."""

    depth: int
    method: int
    is_grey: bool
    byte_order: str
    lines: int
    length: int
    stride: int = 0

    @property
    def word_bits(self) -> int:
        if self.depth in (8, 16):
            return self.depth
        return 16 if self.depth == 12 and self.method != PACKED else 32

    @property
    def line_bytes(self) -> int:
        """Without padding."""
        last = self._first_bits(np.array(self.length - 1))
        return -(-(int(last) + self.depth) // self.word_bits) * self.word_bits // 8

    @property
    def size(self) -> int:
        """The last line's padding is often left off."""
        return (self.lines - 1) * self.stride + self.line_bytes

    def _first_bits(self, n: Plane) -> Plane:
        """Counted from the lowest bit of a line's first word."""
        if self.depth in (8, 16) or self.method == PACKED:
            return n * self.depth
        if self.depth == 12:
            return 16 * n + 4 * (self.method == FILLED_HIGH)
        # Scanners fill a word with grey from its low end, and with colour from its high end.
        place = n % 3 if self.is_grey else 2 - n % 3
        return n // 3 * 32 + 10 * place + 2 * (self.method == FILLED_HIGH)

    def _places(self) -> tuple[Plane, Plane, Plane]:
        """Each sample's word and shift, and which samples run on into the next word."""
        word, shift = np.divmod(self._first_bits(np.arange(self.length)), self.word_bits)
        return word, shift.astype(np.uint32), np.flatnonzero(shift + self.depth > self.word_bits)

    def _words(self, data: bytes | bytearray, start: int) -> Plane:
        size = self.word_bits // 8
        shape, dtype = (self.lines, self.line_bytes // size), f"{self.byte_order}u{size}"
        return np.ndarray(shape, dtype, data, start, (self.stride, size))

    def unpacked(self, data: bytes, start: int) -> Plane:
        words, (word, shift, split) = self._words(data, start), self._places()
        samples = words.take(word, axis=1) >> shift
        samples[:, split] |= words[:, word[split] + 1] << self.word_bits - shift[split]
        return (samples & top_of(self.depth)).astype(np.uint8 if self.depth == 8 else np.uint16)

    def flip(self, data: bytearray, start: int, flips: Plane) -> None:
        """Invert these bits of each sample."""
        words, (word, shift, split) = self._words(data, start), self._places()
        flips = flips.reshape(self.lines, self.length).astype(np.uint32)
        for first in range(MOST_IN_A_WORD):
            some = np.s_[first::MOST_IN_A_WORD]
            words[:, word[some]] ^= (flips[:, some] << shift[some]).astype(words.dtype)
        rest = flips[:, split] >> self.word_bits - shift[split]
        words[:, word[split] + 1] ^= rest.astype(words.dtype)
