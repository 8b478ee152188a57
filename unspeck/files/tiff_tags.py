"""What tifffile does not carry over from a page: descriptive tags, and subsampled YCbCr.

The samples are stored in data units: the luma of a block of pixels, then its Cb and Cr.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from tifffile import DATATYPE, RESUNIT, TIFF, TiffPage, TiffTag

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .exif import says_more
from .picture import UPRIGHT, Chroma, Metadata

ORIENTATION, COLOUR_MAP, PROFILE = 274, 320, 34675
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
DESCRIPTION, GDAL_NODATA = 270, 42113
#: Microscopes' tags that would point at the wrong bytes in a file laid out anew.
POINTER_TAGS = {*range(33628, 33632), 34412, 34361, 33560, 33471, 37706}
# tifffile writes these itself, or they describe a coding or a range that may no longer hold.
NOT_COPIED = TIFF.TAG_FILTERED | {
    *(X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, COLOUR_MAP),
    *(288, 289, 292, 293, 326, 327, 328, 347, 50674),
    *range(512, 533),
    *POINTER_TAGS,
}
# These point to directories elsewhere in the file, which tifffile cannot write.
POINTERS = {330: "sub-pictures", 34665: "Exif tags", 34853: "GPS tags"}
POINTERS |= dict.fromkeys(POINTER_TAGS, "microscope's own tags")
UNITS_PER_INCH: dict[int, float] = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}

ExtraTag = tuple[int, int, int, Any, bool]


@dataclass(frozen=True)
class Tags:
    """`arguments` are keywords for `TiffWriter.write`; `lost` names what they leave out."""

    arguments: dict[str, Any]
    extra: list[ExtraTag]
    lost: list[str]


def _copied(tag: TiffTag) -> ExtraTag:
    """A tag with its bytes as stored, since tifffile's own reading of some cannot be written."""
    file = tag.parent.filehandle
    file.seek(tag.valueoffset)
    value: Any = file.read(tag.valuebytecount)
    if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):
        code = "I" if tag.dtype == DATATYPE.RATIONAL else "i"
        value = struct.unpack(f"{tag.parent.tiff.byteorder}{2 * tag.count}{code}", value)
    return tag.code, int(tag.dtype), tag.count, value, True


def _resolution(page: TiffPage) -> tuple[tuple[int, int], ...] | None:
    ratios = tuple(page.tags.valueof(code) for code in (X_RESOLUTION, Y_RESOLUTION))
    usable = all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios)
    return ratios if usable else None


def tags_of(page: TiffPage) -> Tags:
    copied = [
        _copied(tag)
        for tag in page.tags
        if tag.code not in NOT_COPIED and tag.dtype not in (DATATYPE.IFD, DATATYPE.IFD8)
    ]
    arguments = {}
    if resolution := _resolution(page):
        unit = page.resolutionunit if page.resolutionunit in set(RESUNIT) else RESUNIT.NONE
        arguments = {"resolution": resolution, "resolutionunit": unit}
    lost = dict.fromkeys(name for code, name in POINTERS.items() if code in page.tags)
    return Tags(arguments, copied, list(lost))


def _no_data_value(page: TiffPage) -> float | None:
    text = str(page.tags.valueof(GDAL_NODATA, "")).strip().replace(",", ".")
    try:
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    except ValueError:
        return None


def metadata_of(page: TiffPage) -> Metadata:
    resolution, scale = _resolution(page), UNITS_PER_INCH.get(page.resolutionunit)
    dpi = None
    if resolution and scale:
        across, down = (scale * count / length for count, length in resolution)
        dpi = across, down
    orientation = page.tags.valueof(ORIENTATION)
    return Metadata(
        profile=bytes(page.iccprofile) if page.iccprofile else None,
        dpi=dpi,
        orientation=int(orientation) if orientation in range(1, 9) else UPRIGHT,
        no_data_value=_no_data_value(page),
    )


def tags_for(metadata: Metadata) -> Tags:
    """The tags for a picture that came from another format."""

    def extra() -> Iterator[ExtraTag]:
        if metadata.orientation != UPRIGHT:
            yield ORIENTATION, DATATYPE.SHORT, 1, metadata.orientation, True
        if metadata.profile:
            yield PROFILE, DATATYPE.UNDEFINED, len(metadata.profile), metadata.profile, True
        if metadata.no_data_value is not None:
            yield GDAL_NODATA, DATATYPE.ASCII, 0, str(metadata.no_data_value), True
        if metadata.damage:
            yield DESCRIPTION, DATATYPE.ASCII, 0, metadata.damage, True

    return Tags(
        {"resolution": metadata.dpi}, list(extra()), ["Exif tags"] * says_more(metadata.exif)
    )


#: TIFF 6.0's defaults: the shares of red, green and blue in luma; each plane's black and white.
COEFFICIENTS, REFERENCE = (0.299, 0.587, 0.114), (0, 255, 128, 255, 128, 255)


@dataclass(frozen=True)
class Units:
    """A page's data units, as rows by columns by bytes, and how they go into strips."""

    units: Plane
    rows_per_strip: int
    compression: int


def _ratios(page: TiffPage, name: str, default: tuple[float, ...]) -> tuple[float, ...]:
    values = page.tags.valueof(name, ())
    if len(values) != 2 * len(default):
        return default
    return tuple(above / below for above, below in zip(values[::2], values[1::2]))


def read(page: TiffPage) -> tuple[Plane, Chroma, Units]:
    is_usual = (page.bitspersample, page.samplesperpixel, page.planarconfig) == (8, 3, 1)
    if not is_usual or page.is_tiled or page.predictor != 1 or page.fillorder != 1:
        raise InputError("its YCbCr is not in plain strips of 8 bits; convert it to RGB")
    across, down = page.tags.valueof("YCbCrSubSampling", (2, 2))
    height, width = page.imagelength, page.imagewidth
    if not {across, down} <= {1, 2, 4}:
        raise ValueError(f"its chroma is subsampled by {across}x{down}")
    shape = -(-height // down), -(-width // across), across * down + 2
    rows, decode = -(-page.rowsperstrip // down), TIFF.DECOMPRESSORS[page.compression]
    size, handle = rows * shape[1] * shape[2], page.parent.filehandle
    strips = handle.read_segments(page.dataoffsets, page.databytecounts, sort=False)
    data = b"".join(bytes(decode(strip or b"", out=size))[:size] for strip, _ in strips)
    units = np.frombuffer(data, np.uint8, np.prod(shape)).reshape(shape)
    chroma = Chroma(
        (units[..., -2].copy(), units[..., -1].copy()),
        (down, across),
        _ratios(page, "YCbCrCoefficients", COEFFICIENTS),
        _ratios(page, "ReferenceBlackWhite", REFERENCE),
    )
    luma = _luma(units, chroma.step)[:height, :width].copy()
    return luma, chroma, Units(units, rows, page.compression)


def _luma(units: Plane, step: tuple[int, int]) -> Plane:
    rows, columns, _ = units.shape
    blocks = units[..., :-2].reshape(rows, columns, *step).swapaxes(1, 2)
    return blocks.reshape(rows * step[0], columns * step[1]).copy()


def strips(luma: Plane, chroma: Chroma, old: Units) -> list[bytes]:
    rows, columns, _ = old.units.shape
    padded = _luma(old.units, chroma.step)
    padded[: len(luma), : luma.shape[1]] = luma
    blocks = padded.reshape(rows, chroma.step[0], columns, -1).swapaxes(1, 2)
    lines = np.dstack([blocks.reshape(rows, columns, -1), *chroma.planes]).reshape(rows, -1)
    encode, count = TIFF.COMPRESSORS[old.compression], old.rows_per_strip
    return [bytes(encode(lines[top : top + count])) for top in range(0, rows, count)]
