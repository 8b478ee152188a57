"""Netpbm: PBM, PGM and PPM, plain or binary, with any maxval and any number of pictures."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .palette import pack_rows, shrink, stretch
from .picture import Picture, native, split_alpha
from .reading import ReadOptions

BITMAP, GREYMAP, PIXMAP = 1, 2, 3
BINARY = 3  # added to the kind in the magic number
COMMENT = re.compile(rb"#[^\r\n]*")
BYTE_ORDER_MARK = b"\xef\xbb\xbf"  # Windows editors put it before a plain file
PLAIN_VALUES_A_LINE = 11  # the format allows 70 characters


@dataclass(frozen=True)
class PnmSource:
    plain: bool
    bitmap: bool
    comments: list[bytes]


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with path.open("rb") as file:
        if file.read(len(BYTE_ORDER_MARK)) != BYTE_ORDER_MARK:
            file.seek(0)
        while magic := _next_magic(file):
            yield _read_one(file, magic, path.stat().st_size, options)


def _next_magic(file: BinaryIO) -> int | None:
    while (first := file.read(1)).isspace():
        pass
    if not first:
        return None
    if not re.fullmatch(rb"P[1-6]", magic := first + file.read(1)):
        raise ValueError("it holds more data than its header says")
    return int(magic[1:])


def _header(file: BinaryIO, count: int) -> tuple[list[int], list[bytes], bytes]:
    """The next `count` numbers, the comments among them, and the byte that ended the last."""
    numbers: list[int] = []
    comments, digits = [], b""
    while len(numbers) < count:
        byte = file.read(1)
        if byte.isdigit() and len(digits) < 20:
            digits += byte
            continue
        if byte == b"#":
            comment = bytearray(byte)
            while (byte := file.read(1)) not in b"\r\n":
                comment += byte
            comments.append(bytes(comment))
        if not byte.isspace():
            raise ValueError("its header lacks a width, height or maxval")
        if digits:
            numbers.append(int(digits))
            digits = b""
    return numbers, comments, byte


def _plain_values(text: bytes, count: int, bitmap: bool) -> Plane:
    text = COMMENT.sub(b"", text)
    if stray := re.search(rb"[^0-9\s]\S{0,12}", text):
        raise ValueError(f"{stray[0].decode('latin-1')!r} is no sample value")
    if bitmap:
        values: Plane = np.frombuffer(re.sub(rb"\s+", b"", text), np.uint8) - ord("0")
    else:
        values = np.fromstring(text.strip(), np.int64, sep=" ")
    if len(values) != count:
        raise ValueError(f"it holds {len(values)} samples where its header says {count}")
    return values


def _read_one(file: BinaryIO, magic: int, file_size: int, options: ReadOptions) -> Picture:
    plain, kind = magic <= BINARY, (magic - 1) % BINARY + 1
    numbers, comments, ending = _header(file, 2 if kind == BITMAP else 3)
    width, height, maxval = (*numbers, 1)[:3]
    channels = 3 if kind == PIXMAP else 1
    options.check_size(width, height)
    if not 1 <= maxval <= 65535:
        raise ValueError(f"maxval {maxval} is not from 1 to 65535")
    dtype = np.dtype(">u2" if maxval > 255 else "u1")
    if plain:
        values = _plain_values(file.read(), width * height * channels, kind == BITMAP)
    else:
        count = height * (-(-width // 8) if kind == BITMAP else width * channels)
        spare = file_size - file.tell() - count * dtype.itemsize
        if spare < 0:
            raise ValueError(f"{-spare} bytes of samples are missing")
        if ending == b"\r" and spare and file.read(1) != b"\n":  # a header written on Windows
            file.seek(-1, 1)
        values = np.fromfile(file, dtype, count)
        if kind == BITMAP:
            values = np.unpackbits(values.reshape(height, -1), axis=1, count=width)
    if (peak := int(values.max())) > maxval:
        raise InputError(
            f"it holds {peak}, above its maxval of {maxval}; correct the header, or the byte order "
            "(the format wants the high byte first)"
        )
    values = native(values.astype(dtype, copy=False)).reshape(height, width, channels)
    if kind == BITMAP:
        values = 1 - values
    return Picture(
        split_alpha(stretch(values, maxval), channels)[0],
        maxval=None if maxval in (255, 65535) else maxval,
        source=PnmSource(plain, kind == BITMAP, comments),
    )


def write(file: BinaryIO, picture: Picture) -> None:
    source = picture.source
    if not isinstance(source, PnmSource):
        source = PnmSource(False, picture.maxval == 1 and picture.channels == 1, [])
    kind = BITMAP if source.bitmap else PIXMAP if picture.channels == 3 else GREYMAP
    height, width = picture.samples.shape[:2]
    values = shrink(picture.samples, picture.maxval).reshape(height, -1)
    lines = [b"P%d" % (kind if source.plain else kind + BINARY), *source.comments]
    lines.append(b"%d %d" % (width, height))
    if kind == BITMAP:
        values = 1 - values if source.plain else pack_rows(1 - values, 1)
    else:
        lines.append(b"%d" % (picture.maxval or np.iinfo(values.dtype).max))
    file.write(b"\n".join(lines) + b"\n")
    for row in values:
        if source.plain:
            words = [b"%d" % value for value in row.tolist()]
            for start in range(0, len(words), PLAIN_VALUES_A_LINE):
                file.write(b" ".join(words[start : start + PLAIN_VALUES_A_LINE]) + b"\n")
        else:
            file.write(row.astype(row.dtype.newbyteorder(">")).tobytes())
