"""Turns a camera maker's raw file into a DNG, through rawpy and LibRaw."""

import io
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
import tifffile

from unspeck.base.errors import InputError

from .reading import ReadOptions, silenced
from .tiff_tags import ExtraTag

#: TIFF's orientation for each of LibRaw's flips.
ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
DAYLIGHT = 21
BYTE, ASCII, SHORT, LONG, RATIONAL, SRATIONAL = 1, 2, 3, 4, 5, 10


def as_dng(path: Path, options: ReadOptions) -> bytes:
    names = _names(path, options)
    with silenced(), rawpy.RawPy() as raw:
        try:
            raw.open_file(str(path))
            options.check_size(raw.sizes.raw_width, raw.sizes.raw_height)
            raw.unpack()
        except rawpy.LibRawFileUnsupportedError:
            raise InputError(
                "it is laid out as a camera raw file, but LibRaw cannot read it; convert it to DNG"
            ) from None
        except rawpy.LibRawError as error:
            raise ValueError("LibRaw cannot read its samples") from error
        if raw.raw_type != rawpy.RawType.Flat or raw.color_desc != b"RGBG":
            raise InputError("it holds no mosaic of red, green and blue; convert it to DNG")
        file, tags = io.BytesIO(), [*names, *_tags(raw)]
        tifffile.imwrite(
            file,
            raw.raw_image_visible,
            photometric="cfa",
            extratags=tags,
            metadata=None,
            software=False,
            subfiletype=0,
        )
    return file.getvalue()


def _names(path: Path, options: ReadOptions) -> list[ExtraTag]:
    """The camera's make and model, from a file that is laid out as TIFF."""
    names = {271: "Unknown", 272: "Unknown"}
    with suppress(tifffile.TiffFileError), tifffile.TiffFile(path) as file:
        first = file.pages.first
        for page in (first, *(first.pages or ())):
            options.check_size(*(max(side, 1) for side in page.shape[1::-1] or (1, 1)))
        names = {code: str(first.tags.valueof(code, name)) for code, name in names.items()}
    names[50708] = " ".join(names.values())
    return [(code, ASCII, 0, name.encode("ascii", "replace"), True) for code, name in names.items()]


def _ratios(values: Iterable[float]) -> list[int]:
    return [part for value in values for part in (round(value * 1_000_000), 1_000_000)]


def _tags(raw: Any) -> list[ExtraTag]:
    side = len(raw.raw_pattern)
    colours = raw.raw_colors_visible[:side, :side].ravel()
    blacks = np.take(raw.black_level_per_channel, colours).tolist()
    balance = (
        raw.camera_whitebalance
        if min(raw.camera_whitebalance[:3]) > 0
        else raw.daylight_whitebalance
    )
    matrix = raw.rgb_xyz_matrix[:3]
    values = {
        274: (SHORT, [ORIENTATIONS[raw.sizes.flip % 8]]),
        33421: (SHORT, [side, side]),
        33422: (BYTE, np.take([0, 1, 2, 1], colours).tolist()),
        50706: (BYTE, [1, 4, 0, 0]),
        50713: (SHORT, [side, side]),
        50714: (LONG, blacks),
        50717: (LONG, [raw.white_level]),
        50728: (RATIONAL, _ratios(balance[1] / gain for gain in balance[:3])),
    }
    if matrix.any():
        values |= {50721: (SRATIONAL, _ratios(matrix.ravel())), 50778: (SHORT, [DAYLIGHT])}
    return [
        (code, kind, len(value) // (2 if kind >= RATIONAL else 1), value, True)
        for code, (kind, value) in values.items()
    ]
