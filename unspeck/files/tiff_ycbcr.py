"""TIFF pages of subsampled YCbCr that is not JPEG, as FFmpeg writes them and tifffile cannot read.

The samples are stored in data units: the luma of a block of pixels, then its Cb and Cr.
"""

from dataclasses import dataclass

import numpy as np
from tifffile import TIFF, TiffPage

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .picture import Chroma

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
