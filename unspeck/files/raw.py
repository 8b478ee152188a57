"""Headerless dumps: rows from the top, channels interleaved, in whole bytes or MIPI's packing."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators import mipi
from unspeck.model.operators.windows import Plane

from .picture import Picture, native
from .reading import RawLayout, ReadOptions


@dataclass(frozen=True)
class RawSource:
    layout: RawLayout
    #: The frame's bytes, a row for each line, since padding goes back as it came.
    lines: Plane


def _line_bytes(layout: RawLayout) -> int:
    count = layout.width * layout.channels
    if layout.packing:
        return mipi.line_bytes(count, mipi.PACKINGS[layout.packing])
    return count * layout.dtype.itemsize


def _frame_count(layout: RawLayout, frame_bytes: int, file_bytes: int) -> int:
    count, spare = divmod(file_bytes, frame_bytes)
    if not spare and layout.frames in (None, count):
        return count
    cure = f", or give --frames {count}" if not spare else ""
    stride, odd = divmod(file_bytes, layout.height * (layout.frames or 1))
    if spare and not odd and stride > _line_bytes(layout):
        cure = f", or give --stride {stride}"
    kind = layout.packing or layout.dtype.name
    raise InputError(
        f"it has {file_bytes:,} bytes, but a {layout.width}x{layout.height} frame of "
        f"{layout.channels} x {kind} a pixel takes {frame_bytes:,}; "
        f"check --raw, --bits and --channels{cure}"
    )


def _maxval(layout: RawLayout) -> int | None:
    bits = mipi.PACKINGS[layout.packing] if layout.packing else layout.bits
    is_narrow = layout.dtype.str[1:] == "u2" and bits and 8 < bits < 16
    return (1 << bits) - 1 if bits and is_narrow else None


def _unpacked(lines: Plane, layout: RawLayout) -> Plane:
    """Rows of samples, with any that only fill up MIPI's last group."""
    used = np.ascontiguousarray(lines[:, : _line_bytes(layout)])
    if layout.packing:
        return mipi.unpack(used, mipi.PACKINGS[layout.packing])
    return native(used.view(layout.dtype))


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    layout = options.raw
    assert layout is not None
    options.check_size(layout.width, layout.height, layout.channels)
    shape = (layout.height, layout.width) + ((layout.channels,) if layout.channels > 1 else ())
    stride, maxval = layout.stride or _line_bytes(layout), _maxval(layout)
    if stride < _line_bytes(layout):
        raise InputError(f"a line takes {_line_bytes(layout)} bytes, over --stride {stride}")
    count = _frame_count(layout, layout.height * stride, path.stat().st_size)
    with path.open("rb") as file:
        for _ in range(count):
            lines = np.fromfile(file, np.uint8, layout.height * stride).reshape(-1, stride)
            samples = _unpacked(lines, layout)[:, : layout.width * layout.channels].reshape(shape)
            if maxval and (peak := int(samples.max())) > maxval:
                raise InputError(
                    f"it holds {peak}, too much for {layout.bits} bits; check --byte-order, "
                    "or give --bits 16 if the samples fill the high bits"
                )
            padded = layout.packing or layout.stride
            yield Picture(
                samples, maxval=maxval, source=RawSource(layout, lines) if padded else layout
            )


def write(file: BinaryIO, picture: Picture) -> None:
    stored, source = picture.interleaved(), picture.source
    if isinstance(source, RawSource):
        file.write(_repacked(stored.reshape(len(stored), -1), source).data)
        return
    dtype = source.dtype if isinstance(source, RawLayout) else stored.dtype.newbyteorder("<")
    file.write(np.ascontiguousarray(stored, dtype).view(np.uint8).data)


def _repacked(rows: Plane, source: RawSource) -> Plane:
    layout, lines = source.layout, source.lines.copy()
    if layout.packing:
        bits, whole = mipi.PACKINGS[layout.packing], _unpacked(lines, layout)
        whole[:, : rows.shape[1]] = np.minimum(rows, (1 << bits) - 1)
        used = mipi.pack(whole, bits)
    else:
        used = np.ascontiguousarray(rows, layout.dtype).view(np.uint8)
    lines[:, : used.shape[1]] = used
    return lines
