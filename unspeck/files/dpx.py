"""DPX (SMPTE ST 268). New samples go in among the input's own bytes, so no field is lost."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of

from .picture import UPRIGHT, Metadata, Picture, split_alpha
from .reading import ReadOptions

PACKED, FILLED_HIGH, FILLED_LOW = range(3)
#: No word holds parts of more samples than this.
MAX_IN_A_WORD = 4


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
        for first in range(MAX_IN_A_WORD):
            some = np.s_[first::MAX_IN_A_WORD]
            words[:, word[some]] ^= (flips[:, some] << shift[some]).astype(words.dtype)
        rest = flips[:, split] >> self.word_bits - shift[split]
        words[:, word[split] + 1] ^= rest.astype(words.dtype)


#: Each field's place and type. Those from `signed` on describe the first image element.
FIELDS = {
    "start": (4, "I"),
    "file_size": (16, "I"),
    "generic_size": (24, "I"),
    "industry_size": (28, "I"),
    "encryption_key": (660, "I"),
    "orientation": (768, "H"),
    "elements": (770, "H"),
    "width": (772, "I"),
    "height": (776, "I"),
    "signed": (780, "I"),
    "descriptor": (800, "B"),
    "depth": (803, "B"),
    "packing": (804, "H"),
    "encoding": (806, "H"),
    "element_start": (808, "I"),
    "line_padding": (812, "I"),
}
GENERIC_SIZE, HEADER_SIZE, UNDEFINED = 1664, 2048, 0xFFFFFFFF
#: The descriptors that are understood: one component of any kind, RGB, RGBA and ABGR.
CHANNELS, LUMA, RGB, RGBA, ABGR = {0: 1, 1: 1, 2: 1, 3: 1, 6: 1, 50: 3, 51: 4, 52: 4}, 6, 50, 51, 52
DEPTHS = (8, 10, 12, 16)
#: TIFF's number for each of DPX's orientations.
ORIENTATIONS = (1, 2, 4, 3, 5, 6, 8, 7)
#: These scanners start a line of 10-bit grey in the word where the last ended: a field, a name.
RUN_ON = (160, b"Lasergraphics Inc."), (1556, b"Scanity")


@dataclass(frozen=True)
class DpxSource:
    data: bytes
    start: int
    packing: Packing
    stored: Plane
    is_reversed: bool


def _check(fields: dict[str, int]) -> None:
    for is_wrong, what in (
        (fields["descriptor"] not in CHANNELS, f"descriptor {fields['descriptor']}, such as YCbCr"),
        (fields["depth"] not in DEPTHS, f"a bit depth of {fields['depth']}"),
        (1 < fields["elements"] < 0xFFFF, "several image elements"),
        (fields["signed"] == 1, "signed data"),
        (fields["encoding"] == 1, "run-length encoding"),
        (fields["encryption_key"] not in (0, UNDEFINED), "an encryption key"),
        (fields["depth"] % 8 and fields["packing"] > FILLED_LOW, f"packing {fields['packing']}"),
    ):
        if is_wrong:
            raise InputError(f"its header gives {what}; convert it to plain grey or RGB")


def _packing(data: bytes, start: int, fields: dict[str, int], order: str) -> Packing:
    """The standard pads each line to 32 bits. Only its size shows that a file does not."""
    channels, height = CHANNELS[fields["descriptor"]], fields["height"]
    count, room = fields["width"] * channels, len(data) - start
    lines = Packing(fields["depth"], fields["packing"], channels == 1, order, height, count)
    whole, stated = lines.line_bytes + -lines.line_bytes % 4, fields["line_padding"] % UNDEFINED
    # Writers differ on whether the stated padding includes that to 32 bits.
    strides = [whole + stated, lines.line_bytes + stated, whole, lines.line_bytes]
    ways = [lines._replace(stride=each) for each in strides if each % (lines.word_bits // 8) == 0]
    if lines.word_bits == 32:
        is_known = any(data.startswith(name, at) for at, name in RUN_ON) and lines.depth == 10
        run_on = lines._replace(lines=1, length=count * height)
        ways.insert(0 if is_known else len(ways), run_on._replace(stride=run_on.line_bytes))
    fitting = [way for way in ways if way.size <= room]
    if not fitting or (
        fitting[0].size < ways[0].size and len(data) < fields["file_size"] % UNDEFINED
    ):
        raise ValueError("some of its samples are missing")
    return fitting[0]


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with path.open("rb") as file:
        head = file.read(GENERIC_SIZE)
    if len(head) < GENERIC_SIZE:
        raise ValueError("its header does not end")
    order = ">" if head.startswith(b"SDPX") else "<"
    fields = {n: struct.unpack_from(order + kind, head, at)[0] for n, (at, kind) in FIELDS.items()}
    options.check_size(fields["width"], fields["height"])
    _check(fields)
    data, start = path.read_bytes(), fields["element_start"] % UNDEFINED or fields["start"]
    if start < GENERIC_SIZE:
        raise ValueError("its samples start inside its header")
    packing = _packing(data, start, fields, order)
    stored = packing.unpacked(data, start).reshape(fields["height"], fields["width"], -1)
    source = DpxSource(data, start, packing, stored, fields["descriptor"] == ABGR)
    channels = stored[..., ::-1] if source.is_reversed else stored
    samples, alpha = split_alpha(channels.copy(), min(stored.shape[2], 3))
    turned = dict(enumerate(ORIENTATIONS)).get(fields["orientation"], UPRIGHT)
    yield Picture(
        samples,
        alpha,
        maxval=top_of(packing.depth),
        metadata=Metadata(orientation=turned),
        source=source,
    )


def _blank(picture: Picture, stored: Plane) -> DpxSource:
    """A file of zeros with room for a picture, in the form that most programs read."""
    height, width, channels = stored.shape
    if channels == 2:
        raise InputError("DPX cannot hold grey with alpha; write a .tif file")
    depth = picture.bits if picture.bits and picture.bits in DEPTHS else 16
    method = FILLED_HIGH if depth % 8 else PACKED
    packing = Packing(depth, method, channels == 1, ">", height, width * channels)
    packing = packing._replace(stride=packing.line_bytes + -packing.line_bytes % 4)
    data = bytearray(HEADER_SIZE + height * packing.stride)
    # All ones is undefined: the reference levels, and the numbers of the source, film and video.
    for first, last in ((784, 800), (1408, 1432), (1620, 1644), (1712, 1732), (1920, 1972)):
        data[first:last] = b"\xff" * (last - first)
    data[:4], data[8:12], data[160:167] = b"SDPX", b"V2.0", b"unspeck"
    for name, value in {
        "start": HEADER_SIZE,
        "file_size": len(data) % (1 << 32),
        "generic_size": GENERIC_SIZE,
        "industry_size": HEADER_SIZE - GENERIC_SIZE,
        "encryption_key": UNDEFINED,
        "orientation": ORIENTATIONS.index(picture.metadata.orientation),
        "elements": 1,
        "width": width,
        "height": height,
        "descriptor": {1: LUMA, 3: RGB, 4: RGBA}[channels],
        "depth": depth,
        "packing": method,
        "element_start": HEADER_SIZE,
    }.items():
        struct.pack_into(">" + FIELDS[name][1], data, FIELDS[name][0], value)
    return DpxSource(bytes(data), HEADER_SIZE, packing, np.zeros_like(stored), False)


def write(file: BinaryIO, picture: Picture) -> None:
    stored, source = np.atleast_3d(picture.interleaved()), picture.source
    stored = np.minimum(stored, picture.maxval) if picture.maxval else stored
    source = source if isinstance(source, DpxSource) else _blank(picture, stored)
    data, flips = (
        bytearray(source.data),
        stored[..., :: -1 if source.is_reversed else 1] ^ source.stored,
    )
    source.packing.flip(data, source.start, flips)
    file.write(data)
