"""DPX, through OpenImageIO. New samples go in among the input's own bytes, so no field is lost."""

import logging
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import OpenImageIO

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of

from .dpx_packing import HEIGHT, START, WIDTH, field, flipped, layouts
from .picture import Picture, split_alpha
from .reading import ReadOptions

log = logging.getLogger(__name__)
DESCRIPTORS = ("Luma", "RGB", "RGBA")
DEPTHS = (8, 10, 12, 16)


@dataclass(frozen=True)
class DpxSource:
    path: Path
    spec: Any
    stored: Plane


def _open(path: Path) -> Any:
    hints = OpenImageIO.ImageSpec()
    hints["oiio:RawColor"] = 1
    if not (opened := OpenImageIO.ImageInput.open(str(path), hints)):
        raise ValueError(OpenImageIO.geterror().partition("\n")[0] or "its header is unreadable")
    return opened


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with path.open("rb") as file:
        head = file.read(780)
    start, width, height = (field(head, at) for at in (START, WIDTH, HEIGHT))
    options.check_size(width, height)
    reader = _open(path)
    spec = OpenImageIO.ImageSpec(reader.spec())
    depth, kind = spec.get_int_attribute("oiio:BitsPerSample"), spec["dpx:ImageDescriptor"]
    if kind not in DESCRIPTORS or depth not in DEPTHS or reader.seek_subimage(1, 0):
        raise InputError(f"it holds {depth}-bit {kind} or several elements; convert it to RGB")
    reader.geterror()
    stored = reader.read_image(0, 0, 0, spec.nchannels, "uint8" if depth == 8 else "uint16")
    if stored is None or start + stored.size * depth // 8 > path.stat().st_size:
        reader.geterror()
        raise ValueError("some of its samples are missing")
    reader.close()
    stored >>= 8 * stored.itemsize - depth
    samples, alpha = split_alpha(stored, min(spec.nchannels, 3))
    yield Picture(samples, alpha, maxval=top_of(depth), source=DpxSource(path, spec, stored))


def _encoded(stored: Plane, spec: Any) -> bytes:
    depth = spec.get_int_attribute("oiio:BitsPerSample")
    spare = 8 * stored.itemsize - depth
    widened = np.ascontiguousarray(stored << spare | stored >> depth - spare)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "frame.dpx")
        writer: Any = OpenImageIO.ImageOutput.create("dpx")
        if not (writer.open(str(path), spec) and writer.write_image(widened) and writer.close()):
            raise InputError(f"OpenImageIO cannot write it ({writer.geterror()})")
        return path.read_bytes()


def _new_spec(picture: Picture, stored: Plane) -> Any:
    assert picture.bits is not None
    height, width, channels = stored.shape
    spec = OpenImageIO.ImageSpec(width, height, channels, stored.dtype.name)
    spec["oiio:BitsPerSample"] = picture.bits if picture.bits in DEPTHS else 16
    return spec


def write(file: BinaryIO, picture: Picture) -> None:
    stored, source = np.atleast_3d(picture.interleaved()), picture.source
    stored = np.minimum(stored, picture.maxval) if picture.maxval else stored
    if not isinstance(source, DpxSource):
        file.write(_encoded(stored, _new_spec(picture, stored)))
        return
    original, depth = source.path.read_bytes(), source.spec.get_int_attribute("oiio:BitsPerSample")
    flips = (stored ^ source.stored).reshape(len(stored), -1)
    for layout in layouts(original, depth, flips.shape[1]):
        if (patched := flipped(original, layout, flips)) and _holds(patched, stored):
            file.write(patched)
            return
    log.warning("its packing is unusual; the output has the usual one, and a new header")
    file.write(_encoded(stored, source.spec))


def _holds(data: bytes, stored: Plane) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "frame.dpx")).write_bytes(data)
        picture = next(read(path, ReadOptions(max_pixels=stored.size)))
    return np.array_equal(np.atleast_3d(picture.interleaved()), stored)
