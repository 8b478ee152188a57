"""Recording a cleaning in a FITS file's own quality and variance planes."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .fits import FitsSource, planes_of, samples_of
from .fits_companions import conventional_bits, quality_plane, uncertainty, worthless
from .fits_hdus import CARD, Hdu, hdus_in, opened
from .picture import Picture, Quality


class Marks(NamedTuple):
    """One plane's `Quality`, as flat indices."""

    bits: int
    marked: Plane
    mended: Plane | None

    @classmethod
    def of(cls, quality: Quality) -> "Marks":
        mended = None if quality.mended is None else np.flatnonzero(quality.mended)
        return cls(quality.bits, np.flatnonzero(quality.marked), mended)

    def set_in(self, plane: Plane, usual_bits: int) -> Plane:
        bits, plane = self.bits or usual_bits, plane.copy()
        if plane.dtype.kind == "f":
            plane.put(self.marked, np.nan_to_num(plane.take(self.marked)).astype(np.int64) | bits)
            return plane
        if bits >> 8 * plane.itemsize:
            raise InputError(
                f"a DQ plane of {plane.dtype} cannot hold {bits}; give another --dq-value"
            )
        words = plane.view(f"u{plane.itemsize}")
        words.put(self.marked, words.take(self.marked) | bits)
        return plane


def blank_plane(shape: tuple[int, ...], bits: int) -> tuple[Plane, dict[str, object]]:
    """A plane of zeros that can hold `bits`, and the cards that start an image of such planes."""
    dtype = np.dtype("i2" if bits < 1 << 15 else "i4")
    values: dict[str, object] = {"XTENSION": "IMAGE", "BITPIX": 8 * dtype.itemsize}
    values |= {"NAXIS": len(shape)} | {f"NAXIS{n}": side for n, side in enumerate(shape[::-1], 1)}
    return np.zeros(shape[-2:], dtype), values


def cards_of(values: dict[str, object]) -> bytes:
    return "".join(fits.Card(*card).image for card in values.items()).encode()


def _expanded(hdu: Hdu, shape: tuple[int, ...], bits: int) -> tuple[Hdu, Plane]:
    """A constant image, as the unit that it will be once it has samples."""
    value = int(hdu.header["PIXVALUE"])
    plane, values = blank_plane(shape, bits | value)
    dropped = {*values, "NPIX1", "NPIX2", "PIXVALUE", "BSCALE", "BZERO"}
    old = (hdu.cards[start : start + CARD] for start in range(0, len(hdu.cards), CARD))
    kept = (card for card in old if card[:8].decode("ascii", "replace").strip() not in dropped)
    header = hdu.header.copy()
    header.update(BSCALE=1, BZERO=0)
    return replace(hdu, header=header, cards=cards_of(values) + b"".join(kept)), plane + value


def marked_companions(path: Path, marks: dict[int, list[Marks]]) -> Iterator[Picture]:
    """The planes of the companions, in the file's order. `marks` go by their images' numbers."""
    with opened(path) as file:
        hdus, changes = list(hdus_in(file)), dict[int, tuple[list[Marks], int]]()
        for index, own in marks.items():
            quality = quality_plane(hdus[index], hdus)
            if quality and quality.index not in marks and any(each.marked.size for each in own):
                changes[quality.index] = own, 0
            if own[0].mended is not None and (found := uncertainty(hdus[index], hdus)):
                changes[found[0].index] = own, found[1]
        for index, (own, power) in sorted(changes.items()):
            hdu, usual = hdus[index], conventional_bits(hdus[0], hdus[index])
            if shape := hdu.constant_shape:
                hdu, plane = _expanded(hdu, shape, own[0].bits or usual)
            for stored, each in zip([plane] if shape else planes_of(path, file, hdu), own):
                samples = samples_of(stored, hdu).copy()
                if power and each.mended is not None:
                    samples.put(each.mended, worthless(samples.dtype, power))
                source = FitsSource(path, hdu, stored)
                yield Picture(samples if power else each.set_in(samples, usual), source=source)


def without_quality(path: Path, marks: dict[int, list[Marks]]) -> tuple[list[Hdu], int]:
    """The images that have no quality plane, and the bits to set in a new one."""
    with opened(path) as file:
        hdus = list(hdus_in(file))
    bare = [hdus[index] for index in marks if not quality_plane(hdus[index], hdus)]
    return bare, conventional_bits(hdus[0], None)
