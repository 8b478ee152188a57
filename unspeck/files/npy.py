"""NumPy's `.npy`: one picture, or a stack of them along the first axis."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from unspeck.base.errors import InputError

from .palette import shrink, stretch
from .picture import Picture, native
from .reading import MAX_CHANNELS, ReadOptions

log = logging.getLogger(__name__)
#: A last axis is bands if both the others are this many times as long.
BANDS_WITHIN = 4


@dataclass(frozen=True)
class NpySource:
    dtype: np.dtype[Any]
    stacked: bool


def _is_stack(shape: tuple[int, ...], axes: str | None) -> bool:
    if axes or not MAX_CHANNELS < shape[2] < min(shape[:2]):
        return axes == "stack" if axes else shape[2] > MAX_CHANNELS
    stacked = BANDS_WITHIN * shape[2] > min(shape[:2])
    meanings = {"stack": f"a stack of {shape[0]}", "bands": f"one picture of {shape[2]} bands"}
    taken, other = ("stack", "bands") if stacked else ("bands", "stack")
    log.warning(
        "the shape %s is taken for %s; for %s, give --axes %s",
        shape,
        meanings[taken],
        meanings[other],
        other,
    )
    return stacked


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with path.open("rb") as file:
        old = npy_format.read_magic(file) == (1, 0)
        header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, column_major, dtype = header(file)
        if dtype.kind not in "buif" or len(shape) not in (2, 3, 4) or 0 in shape:
            raise InputError(
                f"it holds {dtype} with shape {shape}; save real numbers with shape "
                "(height, width), (height, width, channels) or a stack of either"
            )
        stacked = len(shape) == 4 or (len(shape) == 3 and _is_stack(shape, options.axes))
        page_shape = shape[stacked:]
        options.check_size(page_shape[1], page_shape[0], math.prod(page_shape[2:]))
        if (missing := file.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size) > 0:
            raise ValueError(f"{missing} bytes of samples are missing")
        for index in range(shape[0] if stacked else 1):
            if column_major:
                mapped = np.load(path, mmap_mode="r")
                stored = np.array(mapped[index] if stacked else mapped, order="C")
            else:
                stored = np.fromfile(file, dtype, math.prod(page_shape)).reshape(page_shape)
            maxval = 1 if dtype.kind == "b" else None
            samples = stretch(native(stored), maxval)
            yield Picture(samples, maxval=maxval, source=NpySource(dtype, stacked))


def _header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    """Always of one length, so that a stack's count can be filled in once it is known."""
    text = repr({"descr": dtype.str, "fortran_order": False, "shape": shape}).ljust(117) + "\n"
    return npy_format.magic(1, 0) + len(text).to_bytes(2, "little") + text.encode()


@contextmanager
def writing(file: BinaryIO) -> Iterator[Callable[[Picture], None]]:
    layouts: list[tuple[np.dtype[Any], tuple[int, ...]]] = []

    def add(picture: Picture) -> None:
        stored, source = picture.interleaved(), picture.source
        if not isinstance(source, NpySource):
            source = NpySource(stored.dtype, stacked=False)
        if source.dtype.kind == "b":
            stored = shrink(stored, 1)
        layouts.append((source.dtype, stored.shape))
        if layouts[-1] != layouts[0]:
            raise InputError("the pages differ in size or type; write a .tif file")
        if len(layouts) == 1:
            file.write(
                _header(source.dtype, (1, *stored.shape) if source.stacked else stored.shape)
            )
        file.write(np.ascontiguousarray(stored, source.dtype).view(np.uint8).data)

    yield add
    if len(layouts) > 1:
        dtype, shape = layouts[0]
        file.seek(0)
        file.write(_header(dtype, (len(layouts), *shape)))
