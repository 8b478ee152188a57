"""Putting corrected pages into a copy of their TIFF, so that every other byte of it stays.

That keeps whatever the tags point to, such as Exif, GPS and a microscope's own blocks, and
whatever nothing points to, such as a detector's header between the TIFF's own and the samples.
"""

import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

from tifffile import TiffFile, TiffPage

from unspeck.base.errors import InputError

from .output import copy_into

#: The offset and the length of each strip or tile.
Extents = tuple[tuple[int, int], ...]
#: The tags that say how a page's samples are coded and laid out.
STORAGE = {258, 259, 262, 266, 273, 277, 278, 279, 284, 292, 293, 317, 320, 338, 339, 347}
STORAGE |= {*range(322, 326), *range(512, 522), 529, 530, 531, 532, 50674}
STRIP_TAGS, TILE_TAGS = (273, 279), (324, 325)
LONG, LONG8 = 4, 16
#: By this GDAL learns that a cloud-optimised GeoTIFF's tiles are no longer where it put them.
_COG_MARKS = b"KNOWN_INCOMPATIBLE_EDITION=NO\n ", b"KNOWN_INCOMPATIBLE_EDITION=YES\n"


@dataclass(frozen=True)
class Original:
    """A file that was read. `has_room` says that no two strips share a byte."""

    path: Path
    stamp: tuple[int, int]
    is_one_page: bool
    has_room: bool

    @classmethod
    def of(cls, path: Path, file: TiffFile) -> "Original":
        extents = sorted(each for page in file.pages for each in extents_of(page) if each[1])
        overlaps = any(start + count > later for (start, count), (later, _) in pairwise(extents))
        first = file.pages.first
        # Zeiss gives the length of a compressed strip as it would be uncompressed.
        has_room = not overlaps and not (first.is_lsm and first.compression != 1)
        # Such a stack may list only its first page.
        may_hide_pages = first.is_stk or first.is_imagej or first.is_shaped
        is_one_page = len(file.pages) == 1 and not (may_hide_pages and file.series[0].is_truncated)
        return cls(path, _stamp(path), is_one_page, has_room)

    @property
    def is_unchanged(self) -> bool:
        return self.path.is_file() and _stamp(self.path) == self.stamp


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def extents_of(page: Any) -> Extents:
    return tuple(zip(page.dataoffsets, page.databytecounts))


@dataclass(frozen=True)
class Place:
    """Where a page lies. One that the file does not list has no `directory`."""

    original: Original
    extents: Extents
    directory: int | None
    #: Its samples are stored as they are in memory.
    is_plain: bool

    @classmethod
    def of(cls, page: TiffPage, original: Original) -> "Place":
        extents, size = extents_of(page), page.dtype.itemsize if page.dtype else 0
        is_plain = page.compression == page.predictor == page.fillorder == 1 and not page.is_tiled
        is_plain &= page.bitspersample == 8 * size and page.photometric != 6
        is_plain &= sum(count for _, count in extents) >= page.nbytes and original.has_room
        return cls(original, extents, page.offset, is_plain)


class Patcher:
    """`file` becomes a copy of the original. Every page must be given to it, in order."""

    def __init__(self, file: BinaryIO, original: Original, source: TiffFile) -> None:
        self._file, self._original, self._source = file, original, source
        self._format = source.tiff
        copy_into(file, original.path)
        self._end = file.tell()
        #: Where the offset of the present page's directory is stored.
        self._link = 8 if source.is_bigtiff else 4

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        self._file.write(data)

    def _append(self, data: bytes) -> int:
        offset = self._end + self._end % 2
        self._end = offset + len(data)
        if self._end >> 8 * self._format.offsetsize:
            raise InputError("the pages outgrow the 4 GB of plain TIFF; write a .npy file")
        self._write(offset, data)
        return offset

    def _entries(self, file: TiffFile, directory: int) -> tuple[list[bytes], bytes]:
        """A directory's entries, and the offset of the next, as they are stored."""
        handle, format = file.filehandle, self._format
        handle.seek(directory)
        (count,) = struct.unpack(format.tagnoformat, handle.read(format.tagnosize))
        return [handle.read(format.tagsize) for _ in range(count)], handle.read(format.offsetsize)

    def _code(self, entry: bytes) -> int:
        return int(struct.unpack_from(self._format.byteorder + "H", entry)[0])

    def _entry(self, code: int, kind: int, count: int, value: bytes) -> bytes:
        format = self._format
        if len(value) > format.offsetsize:
            value = struct.pack(format.offsetformat, self._append(value))
        return struct.pack(format.tagformat1, code, kind) + struct.pack(
            format.tagformat2, count, value
        )

    def keep(self, place: Place) -> None:
        if place.directory is not None:
            entries, _ = self._entries(self._source, place.directory)
            self._link = place.directory + self._format.tagnosize + sum(map(len, entries))

    def put_plain(self, place: Place, data: bytes) -> None:
        start = 0
        for offset, count in place.extents:
            self._write(offset, data[start : start + count])
            start += count
        self.keep(place)

    def put_segments(self, place: Place, segments: Sequence[bytes]) -> None:
        """Strips or tiles in the page's own coding and layout."""
        assert place.directory is not None
        entries, _ = self._entries(self._source, place.directory)
        is_tiled = any(self._code(entry) in TILE_TAGS for entry in entries)
        self._relist(place, segments, TILE_TAGS if is_tiled else STRIP_TAGS, [], set())

    def put_page(self, place: Place, coded: bytes) -> None:
        """The samples and the coding of `coded`, a TIFF of one page and the same byte order."""
        with TiffFile(io.BytesIO(coded)) as file:
            page = file.pages.first
            segments = [coded[offset : offset + count] for offset, count in extents_of(page)]
            listing = TILE_TAGS if page.is_tiled else STRIP_TAGS
            entries = [
                self._entry(
                    *(tag.code, tag.dtype, tag.count),
                    coded[tag.valueoffset : tag.valueoffset + tag.valuebytecount],
                )
                for tag in page.tags
                if tag.code in STORAGE - {*listing}
            ]
        self._relist(place, segments, listing, entries, STORAGE)

    def _stored(self, place: Place, segments: Sequence[bytes]) -> list[int]:
        """Each goes where the page's old ones were if it fits there, and otherwise at the end."""
        free: list[list[int]] = []
        for offset, count in sorted(place.extents) if self._original.has_room else ():
            if free and free[-1][1] == offset:
                free[-1][1] += count
            elif count:
                free.append([offset, offset + count])
        offsets, index = [], 0
        for segment in segments:
            # Room that is too small for two segments in a row is given up.
            fitting = (
                n for n, (start, end) in enumerate(free[index : index + 2], index)
                if end - start >= len(segment)
            )  # fmt: skip
            if (found := next(fitting, None)) is None:
                offsets.append(self._append(segment))
                index += 1
            else:
                offsets.append(free[index := found][0])
                self._write(offsets[-1], segment)
                free[index][0] += len(segment)
        return offsets

    def _relist(
        self,
        place: Place,
        segments: Sequence[bytes],
        listing: tuple[int, int],
        new: list[bytes],
        dropped: set[int],
    ) -> None:
        assert place.directory is not None
        format, (old, following) = self._format, self._entries(self._source, place.directory)
        kind = LONG8 if self._source.is_bigtiff else LONG
        for code, values in zip(listing, (self._stored(place, segments), map(len, segments))):
            packed = b"".join(struct.pack(format.offsetformat, value) for value in values)
            new = [*new, self._entry(code, kind, len(segments), packed)]
        kept = (entry for entry in old if self._code(entry) not in dropped | {*listing})
        entries = sorted([*kept, *new], key=self._code)
        body = struct.pack(format.tagnoformat, len(entries)) + b"".join(entries)
        if len(entries) <= len(old):
            self._write(directory := place.directory, body + following)
        else:
            directory = self._append(body + following)
            self._write(self._link, struct.pack(format.offsetformat, directory))
        self._link = directory + len(body)
        self._source.filehandle.seek(0)
        if (at := self._source.filehandle.read(256).find(_COG_MARKS[0])) > 0:
            self._write(at, _COG_MARKS[1])
