"""Microscopes' TIFFs, whose own tags point into the file. Samples go back in their places."""

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from tifffile import TiffPage

from unspeck.model.operators.windows import Plane

from .output import copy_into

#: tifffile's names for the kinds whose tags or unlisted blocks hold offsets.
KINDS = ("stk", "lsm", "micromanager", "scanimage", "fluoview", "nih", "sis", "tvips", "mediacy")
#: Their tags that would point at the wrong bytes in a file laid out anew.
POINTER_TAGS = {*range(33628, 33632), 34412, 34361, 33560, 33471, 37706}


@dataclass(frozen=True)
class Place:
    """Where a page's samples lie, uncompressed: the offset and length of each strip."""

    path: Path
    strips: tuple[tuple[int, int], ...]


def is_vendors(first: TiffPage) -> bool:
    return any(getattr(first, f"is_{kind}") for kind in KINDS)


def place_of(page: TiffPage, path: Path) -> Place | None:
    """None unless the samples are stored as they are in memory."""
    plain = page.compression == page.predictor == page.fillorder == 1 and not page.is_tiled
    if not plain or page.dtype is None or page.bitspersample != 8 * page.dtype.itemsize:
        return None
    return Place(path, tuple(zip(page.dataoffsets, page.databytecounts)))


def put_back(file: BinaryIO, place: Place, stored: Plane, byte_order: str, is_first: bool) -> None:
    if is_first:
        copy_into(file, place.path)
    data = np.ascontiguousarray(stored, stored.dtype.newbyteorder(byte_order)).tobytes()  # type: ignore[arg-type]
    start = 0
    for offset, count in place.strips:
        file.seek(offset)
        start += file.write(data[start : start + count])
