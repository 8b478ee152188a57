"""Camera raw files. A DNG keeps all but its samples; a maker's own file becomes a new DNG."""

import hashlib
import io
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffFileError, TiffPage

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor.datapath import COLOUR_ORDERS
from unspeck.model.sensor.mosaic import SIDE

from . import losses
from .picture import Metadata, Picture, native
from .reading import ReadOptions, need

DIGESTS = (50972, 51111)
LINEARISATION, BLACK_LEVEL, ACTIVE_AREA, CFA_PATTERN = 50712, 50714, 50829, 33422
WHITE_LEVEL, PLANE_COLOURS, RAW_DIGEST = 50717, 50710, 50972
#: For the rows, and for the columns.
INTERLEAVES = 50975, 52547
#: Layouts that are not understood, and the values that mean the plain one.
LAYOUTS = {"CFALayout": (50711, 1), "SubTileBlockSize": (50974, (1, 1))}


@dataclass(frozen=True)
class DngSource:
    data: bytes
    stored: Plane
    #: The part of `stored` that saw light.
    active: tuple[slice, slice]
    #: `data` was made from a camera maker's file.
    is_converted: bool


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


def _cfa(page: Any) -> str | None:
    """Bayer's colour order, or the rows of any other mosaic that `sensor` takes."""
    colours = dict(enumerate(page.tags.valueof(PLANE_COLOURS, range(3))))
    planes = page.tags.valueof(CFA_PATTERN, ())
    # TIFF/EP numbers the colours red, green, blue, cyan, magenta, yellow and white.
    letters = "".join("rgbcmywx"[min(colours.get(n, n), 7)] for n in planes)
    rows, columns = page.tags.valueof("CFARepeatPatternDim", (2, 2))
    if (rows, columns) == (2, 2) and letters in COLOUR_ORDERS:
        return letters
    if rows * columns != len(letters) or max(rows, columns) > SIDE or len(set(letters)) < 2:
        return None
    return "/".join(textwrap.wrap(letters.upper(), columns))


def _interleaved(page: Any) -> tuple[Plane, ...]:
    """The place in the picture of each stored row and column."""
    lengths, factors = page.shape[:2], (page.tags.valueof(code, 1) or 1 for code in INTERLEAVES)
    return np.ix_(*(np.argsort(np.arange(n) % f, kind="stable") for n, f in zip(lengths, factors)))


def _damage(stated: bytes | None, stored: Plane, options: ReadOptions) -> str | None:
    if stated is None or not any(stated):
        return None
    words = stored if stored.itemsize > 2 or stored.dtype.kind == "f" else stored.astype("<u2")
    if hashlib.md5(words.tobytes(), usedforsecurity=False).digest() == bytes(stated):
        return None
    return options.damaged("its samples fail their RawImageDigest")


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    if is_dng := _is_dng(path):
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
        for name, (code, plain) in LAYOUTS.items():
            if page.tags.valueof(code, plain) != plain:
                raise InputError(f"its {name} is unusual; export it again as a plain DNG")
        stored = np.empty_like(in_file := native(page.asarray()))
        stored[_interleaved(page)] = in_file
        damage = _damage(file.pages.first.tags.valueof(RAW_DIGEST), stored, options)
        top, left, bottom, right = page.tags.valueof(ACTIVE_AREA, (0, 0, *stored.shape[:2]))
        narrow = stored.dtype == np.uint16 and page.bitspersample < 16
        source = DngSource(data, stored, np.s_[top:bottom, left:right], not is_dng)
        yield Picture(
            stored[source.active],
            maxval=(1 << page.bitspersample) - 1 if narrow else None,
            metadata=Metadata(damage=damage),
            source=source,
            cfa=_cfa(page),
            black=_black(page),
        )


def _packed(part: Plane, depth: int) -> bytes:
    if depth == 8 * part.itemsize:
        return part.tobytes()
    bits = np.unpackbits(part.astype(">u2")[..., None].view(np.uint8), axis=-1)[..., -depth:]
    return np.packbits(bits.reshape(len(part), -1), axis=1).tobytes()


def _segments(page: Any, stored: Plane, depth: int) -> Iterator[bytes]:
    """The page's strips or tiles, uncompressed."""
    stored = np.atleast_3d(stored).astype(stored.dtype.newbyteorder(page.parent.byteorder))
    rows, columns = page.chunks[:2]
    if page.is_tiled:
        stored = np.pad(stored, ((0, -len(stored) % rows), (0, -stored.shape[1] % columns), (0, 0)))
    for top in range(0, len(stored), rows):
        for left in range(0, stored.shape[1], columns):
            yield _packed(stored[top : top + rows, left : left + columns], depth)


def write(file: BinaryIO, picture: Picture) -> None:
    if not isinstance(source := picture.source, DngSource):
        raise InputError("only a camera's raw file has what a DNG needs; write a .tif file")
    if source.is_converted:
        losses.warn(
            "the output has the mosaic and its colours, but not the preview or maker's notes"
        )
    stored, data = source.stored.copy(), io.BytesIO(source.data)
    stored[source.active] = picture.samples
    if stored.tobytes() != source.stored.tobytes():
        with TiffFile(data, mode="r+") as dng:
            _put(dng, data, stored)
            # A digest of zeros is none. One that failed stays, and still marks the file as corrupt.
            for code in () if picture.metadata.damage else DIGESTS:
                if code in dng.pages.first.tags:
                    dng.pages.first.tags[code].overwrite(bytes(16))
    file.write(data.getbuffer())


def _put(dng: TiffFile, data: BinaryIO, stored: Plane) -> None:
    """Write the samples where they were if they fit there, and otherwise at the end."""
    page, offsets, counts = _mosaic_page(dng), [], []
    # With no WhiteLevel, the depth says what is white.
    keeps_depth = WHITE_LEVEL not in page.tags and stored.dtype == np.uint16
    depth = page.bitspersample if keeps_depth else 8 * stored.itemsize
    for segment, offset, count in zip(
        _segments(page, stored[_interleaved(page)], depth), page.dataoffsets, page.databytecounts
    ):
        if len(segment) > count:
            offset = (data.seek(0, io.SEEK_END) + 3) & ~3
        data.seek(offset)
        offsets.append(offset)
        counts.append(data.write(segment))
    kind = "Tile" if page.is_tiled else "Strip"
    page.tags[kind + "Offsets"].overwrite(offsets, dtype="I")
    page.tags[kind + "ByteCounts"].overwrite(counts, dtype="I")
    page.tags["BitsPerSample"].overwrite([depth] * page.samplesperpixel)
    for name in ("Compression", "Predictor"):
        if name in page.tags:
            page.tags[name].overwrite(1)
