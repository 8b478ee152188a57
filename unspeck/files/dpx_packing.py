"""Where each sample's bits lie in a DPX. OpenImageIO cannot write every packing that it reads."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane

#: The places of some of the header's fields.
START, WIDTH, HEIGHT, PACKING, LINE_PADDING = 4, 772, 776, 804, 812
PACKED, FILLED_LOW = 0, 1


class Packing(NamedTuple):
    """Bits count from the lowest of a line's first word."""

    word_bytes: int
    line_bytes: int
    first_bits: Plane


def _order(data: bytes) -> Literal["big", "little"]:
    return "big" if data.startswith(b"SDPX") else "little"


def field(data: bytes, at: int, size: int = 4) -> int:
    return int.from_bytes(data[at : at + size], _order(data))


def layouts(data: bytes, depth: int, count: int) -> Iterator[Packing]:
    """The ways in which programs lay out a line of `count` samples under this header."""
    packing, n = field(data, PACKING, 2), np.arange(count)
    if depth in (8, 16):
        word, options = depth // 8, [n * depth]
    elif packing == PACKED:
        word, options = 4, [n * depth]
    elif depth == 12:
        word, options = 2, [16 * n + 4 * (packing == FILLED_LOW)]
    else:
        words = n // 3 * 32 + 2 * (packing == FILLED_LOW)
        word, options = 4, [words + 10 * (2 - n % 3), words + 10 * (n % 3)]
    for bits in options:
        used = -(-(int(bits.max()) + depth) // (8 * word)) * word
        whole = used + -used % 4
        for length in dict.fromkeys((whole, used, whole + field(data, LINE_PADDING) % 0xFFFFFFFF)):
            yield Packing(word, length, bits)


def flipped(data: bytes, layout: Packing, flips: Plane) -> bytes | None:
    """The file with these bits of each sample inverted, or None if it is too short for `layout`."""
    start, patched = field(data, START), np.frombuffer(data, np.uint8).copy()
    if start + len(flips) * layout.line_bytes > len(data):
        return None
    rows, columns = np.nonzero(flips)
    first, shift = np.divmod(layout.first_bits[columns], 8)
    values = flips[rows, columns].astype(np.uint32) << shift.astype(np.uint32)
    swap = layout.word_bytes - 1 if _order(data) == "big" else 0
    for byte in range(3):
        part = (values >> 8 * byte).astype(np.uint8)
        places = start + rows * layout.line_bytes + (first + byte ^ swap)
        np.bitwise_xor.at(patched, places[part > 0], part[part > 0])
    return patched.tobytes()
