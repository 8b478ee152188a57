"""Recording a cleaning in a FITS file's own quality and variance planes."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .fits import FitsSource, planes_of, samples_of
from .fits_companions import QUALITY, companion, uncertainty, worthless
from .fits_hdus import Hdu, hdus_in, opened
from .picture import Picture, Quality


class Marks(NamedTuple):
    """One plane's `Quality`, as flat indices."""

    bits: int
    marked: Plane
    mended: Plane

    @classmethod
    def of(cls, quality: Quality) -> "Marks":
        return cls(quality.bits, np.flatnonzero(quality.marked), np.flatnonzero(quality.mended))

    def set_in(self, plane: Plane) -> Plane:
        if plane.dtype.kind == "f" or self.bits >> 8 * plane.itemsize:
            raise InputError(
                f"a DQ plane of {plane.dtype} cannot hold {self.bits}; give another --dq-value"
            )
        words = plane.copy().view(f"u{plane.itemsize}")
        words.put(self.marked, words.take(self.marked) | self.bits)
        return words.view(plane.dtype)


def marked_companions(path: Path, marks: dict[int, list[Marks]]) -> Iterator[Picture]:
    """The planes of the companions, in the file's order. `marks` go by their images' numbers."""
    with opened(path) as file:
        hdus, changes = list(hdus_in(file)), dict[int, tuple[list[Marks], int]]()
        for index, own in marks.items():
            if quality := companion(hdus[index], hdus, QUALITY):
                changes[quality.index] = own, 0
            if found := uncertainty(hdus[index], hdus):
                changes[found[0].index] = own, found[1]
        for index, (own, power) in sorted(changes.items()):
            for stored, each in zip(planes_of(path, file, hdus[index]), own):
                samples = samples_of(stored, hdus[index]).copy()
                if power:
                    samples.put(each.mended, worthless(samples.dtype, power))
                source = FitsSource(path, hdus[index], stored)
                yield Picture(samples if power else each.set_in(samples), source=source)


def without_quality(path: Path, marks: dict[int, list[Marks]]) -> list[Hdu]:
    with opened(path) as file:
        hdus = list(hdus_in(file))
    return [hdus[index] for index in marks if not companion(hdus[index], hdus, QUALITY)]
