"""Checks the CRCs in a Matroska file, which FFmpeg writes and never reads."""

import zlib
from collections.abc import Iterator
from typing import BinaryIO

SEGMENT, CLUSTER, CRC, TIMESTAMP = 0x18538067, 0x1F43B675, 0xBF, 0xE7


def _number(file: BinaryIO) -> tuple[int, int]:
    """A number of variable length, with its marker bit; and that bit."""
    if not (first := file.read(1)) or not first[0]:
        raise EOFError
    more = 8 - first[0].bit_length()
    return int.from_bytes(first + file.read(more)), 1 << 7 * (more + 1)


def _element(file: BinaryIO) -> tuple[int, int | None]:
    """Its name, and its size if that is known."""
    (name, _), (size, marker) = _number(file), _number(file)
    return name, None if size == 2 * marker - 1 else size - marker


def failed_clusters(file: BinaryIO) -> Iterator[int]:
    """The timestamp of each cluster that fails. A broken structure is for the demuxer to report."""
    file.seek(0)
    try:
        while True:
            name, size = _element(file)
            if name == SEGMENT:
                continue
            if size is None:
                return
            end = file.tell() + size
            if name == CLUSTER and _element(file) == (CRC, 4):
                stated, start, found = int.from_bytes(file.read(4), "little"), file.tell(), 0
                while data := file.read(min(max(end - file.tell(), 0), 1 << 20)):
                    found = zlib.crc32(data, found)
                if found != stated:
                    file.seek(start)
                    first, length = _element(file)
                    yield int.from_bytes(file.read(min(length or 0, 8))) * (first == TIMESTAMP)
            file.seek(end)
    except EOFError:
        return
