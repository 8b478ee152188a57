"""Camera raw files. A DNG keeps all but its samples; a maker's own file becomes a new DNG."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffFileError, TiffPage

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor.datapath import COLOUR_ORDERS

from .picture import Picture, native
from .reading import ReadOptions, need

DIGESTS = (50972, 51111)
LINEARISATION, BLACK_LEVEL, ACTIVE_AREA, CFA_PATTERN = 50712, 50714, 50829, 33422


@dataclass(frozen=True)
class DngSource:
    data: bytes
    stored: Plane
    #: The part of `stored` that saw light.
    active: tuple[slice, slice]


def recognises(path: Path) -> bool:
    """Whether a TIFF is a DNG, or starts with a thumbnail and hides its picture as raw files do."""
    try:
        with TiffFile(path, is_lsm=False, is_scanimage=False) as file:
            first = file.pages.first
            return bool(
                first.is_dng or (first.subifds and (first.is_reduced or _mosaic_page(file)))
            )
    except (TiffFileError, ValueError, LookupError, TypeError, OverflowError):
        return False  # the TIFF reader says what is wrong with it


def _mosaic_page(file: TiffFile) -> Any:
    first = file.pages.first
    for page in (first, *(first.pages or ())):
        raw = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        if isinstance(page, TiffPage) and page.photometric in raw and not page.is_reduced:
            return page
    return None


def _is_dng(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(4) not in (b"II*\0", b"MM\0*"):
            return False
    with TiffFile(path) as file:
        return bool(file.pages.first.is_dng)


def _black(page: Any) -> int | None:
    tag = page.tags.get(BLACK_LEVEL)
    if tag is None or LINEARISATION in page.tags:
        return None
    values = np.ravel(tag.value).astype(float)
    return round(np.mean(values[::2] / values[1::2] if values.size > tag.count else values))


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    if _is_dng(path):
        data = path.read_bytes()
    else:
        need("rawpy", "raw", "a camera maker's raw file")
        from .makers_raw import as_dng

        data = as_dng(path, options)
    with TiffFile(io.BytesIO(data)) as file:
        if (page := _mosaic_page(file)) is None:
            raise ValueError("it has no raw picture")
        options.check_size(page.imagewidth, page.imagelength, page.samplesperpixel)
        if page.is_tiled:
            options.check_size(page.tilewidth, page.tilelength, page.samplesperpixel)
        if max(map(sum, zip(page.dataoffsets, page.databytecounts))) > len(data):
            raise ValueError("some of its samples are missing")
        if (page.planarconfig != 1 and page.samplesperpixel > 1) or page.compression == 34892:
            raise InputError("it is lossy or in planes; export it again as a plain DNG")
        stored = native(page.asarray())
        top, left, bottom, right = page.tags.valueof(ACTIVE_AREA, (0, 0, *stored.shape[:2]))
        pattern = "".join("rgb?"[min(n, 3)] for n in page.tags.valueof(CFA_PATTERN, ()))
        narrow = stored.dtype == np.uint16 and page.bitspersample < 16
        source = DngSource(data, stored, np.s_[top:bottom, left:right])
        yield Picture(
            stored[source.active],
            maxval=(1 << page.bitspersample) - 1 if narrow else None,
            source=source,
            cfa=pattern if pattern in COLOUR_ORDERS else None,
            black=_black(page),
        )


def _segments(page: Any, stored: Plane) -> Iterator[bytes]:
    """The page's strips or tiles, uncompressed."""
    stored = np.atleast_3d(stored).astype(stored.dtype.newbyteorder(page.parent.byteorder))
    rows, columns = page.chunks[:2]
    if page.is_tiled:
        stored = np.pad(stored, ((0, -len(stored) % rows), (0, -stored.shape[1] % columns), (0, 0)))
    for top in range(0, len(stored), rows):
        for left in range(0, stored.shape[1], columns):
            yield stored[top : top + rows, left : left + columns].tobytes()


def write(file: BinaryIO, picture: Picture) -> None:
    if not isinstance(source := picture.source, DngSource):
        raise InputError("only a camera's raw file has what a DNG needs; write a .tif file")
    stored, data = source.stored.copy(), io.BytesIO(source.data)
    stored[source.active] = picture.samples
    if stored.tobytes() != source.stored.tobytes():
        with TiffFile(data, mode="r+") as dng:
            _put(dng, data, stored)
    file.write(data.getbuffer())


def _put(dng: TiffFile, data: BinaryIO, stored: Plane) -> None:
    """Write the samples where they were if they fit there, and otherwise at the end."""
    page, offsets, counts = _mosaic_page(dng), [], []
    for segment, offset, count in zip(
        _segments(page, stored), page.dataoffsets, page.databytecounts
    ):
        if len(segment) > count:
            offset = (data.seek(0, io.SEEK_END) + 3) & ~3
        data.seek(offset)
        offsets.append(offset)
        counts.append(data.write(segment))
    kind = "Tile" if page.is_tiled else "Strip"
    page.tags[kind + "Offsets"].overwrite(offsets, dtype="I")
    page.tags[kind + "ByteCounts"].overwrite(counts, dtype="I")
    page.tags["BitsPerSample"].overwrite([8 * stored.itemsize] * page.samplesperpixel)
    for name in ("Compression", "Predictor"):
        if name in page.tags:
            page.tags[name].overwrite(1)
    # A digest of zeros is none, where a wrong one marks the file as corrupt.
    for code in DIGESTS:
        if code in dng.pages.first.tags:
            dng.pages.first.tags[code].overwrite(bytes(16))
