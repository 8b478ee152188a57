"""OpenEXR, through its makers' library. Each part that has colour is a page."""

import re
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import OpenEXR

from unspeck.base.errors import InputError

from . import losses
from .picture import Picture
from .reading import ReadOptions, silenced

MULTI_PART = 0x1000
#: Each attribute's name, and its type and value.
Attributes = dict[bytes, tuple[bytes, bytes]]


class Header(NamedTuple):
    """`version` holds the flags too."""

    version: int
    parts: list[Attributes]
    size: int

    @classmethod
    def of(cls, data: bytes) -> "Header":
        (version,), at, parts = struct.unpack_from("<I", data, 4), 8, list[Attributes]()
        while not parts or (version & MULTI_PART and data[at]):
            parts.append({})
            while data[at]:
                middle = data.index(0, at)
                end = data.index(0, middle + 1)
                start, (size,) = end + 5, struct.unpack_from("<I", data, end + 1)
                parts[-1][data[at:middle]] = data[middle + 1 : end], data[start : start + size]
                at = start + size
            at += 1
        return cls(version, parts, at + bool(version & MULTI_PART))

    def in_place_of(self, data: bytes) -> bytes:
        """A file with this header instead of its own, and its chunks' offsets moved to suit."""
        head = [data[:4], struct.pack("<I", self.version)]
        for part in self.parts:
            for name, (kind, value) in part.items():
                head += [name, b"\0", kind, b"\0", struct.pack("<I", len(value)), value]
            head.append(b"\0")
        head.append(b"\0" * bool(self.version & MULTI_PART))
        at, first_chunk = Header.of(data).size, len(data)
        move = sum(map(len, head)) - at
        while at < first_chunk:
            (offset,) = struct.unpack_from("<Q", data, at)
            at, first_chunk = at + 8, min(first_chunk, offset)
            head.append(struct.pack("<Q", offset + move))
        return b"".join([*head, data[at:]])


LOSSLESS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ", "ZSTD", "HTJ2K256", "HTJ2K32")
#: The attributes that say how the samples are stored. The library is shown no others.
STORAGE = (
    b"channels",
    b"compression",
    b"dataWindow",
    b"lineOrder",
    b"tiles",
    b"type",
    b"chunkCount",
)
REQUIRED = (b"displayWindow", b"pixelAspectRatio", b"screenWindowCenter", b"screenWindowWidth")


@dataclass(frozen=True)
class ExrSource:
    #: The whole file, with every part and channel.
    file: Any
    part: int
    colours: tuple[str, ...]
    header: Header


def _check(header: dict[str, Any]) -> None:
    if header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
        raise InputError("it holds deep data; flatten it first")
    if "tiles" in header and header["tiles"].mode != OpenEXR.ONE_LEVEL:
        raise InputError(
            "it is a texture with several levels; clean the picture that it was made from"
        )
    if any(each.xSampling != 1 or each.ySampling != 1 for each in header["channels"]):
        raise InputError("its chroma is subsampled; convert it to RGB")


def _colours(channels: dict[str, Any]) -> tuple[str, ...]:
    """Depth, alpha, masks and other layers are not light, and are never filtered."""
    return next((names for names in (("R", "G", "B"), ("Y",)) if channels.keys() >= set(names)), ())


def _bare(header: Header) -> Header:
    parts = [
        {name: each for name, each in part.items() if name in STORAGE + REQUIRED}
        | {b"name": (b"string", b"part%d" % number)}
        for number, part in enumerate(header.parts)
    ]
    return header._replace(parts=parts)


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    whole = Header.of(data := path.read_bytes())
    for each in whole.parts:  # before the library takes memory for them
        left, top, right, bottom = struct.unpack("<4i", each[b"dataWindow"][1])
        count = len(re.findall(rb"(?s)[^\0]+\0.{16}", each[b"channels"][1]))
        options.check_size(right - left + 1, bottom - top + 1, count)
    with silenced(), tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "bare.exr")).write_bytes(_bare(whole).in_place_of(data))
        del data
        headers = [part.header for part in OpenEXR.File(str(path), header_only=True).parts]
        for header in headers:
            _check(header)
        file = OpenEXR.File(str(path), separate_channels=True)
    if len(file.parts) < len(headers) or not all(part.channels for part in file.parts):
        raise ValueError("some of its samples are missing")
    if not any(_colours(part.channels) for part in file.parts):
        raise InputError("it has no channels R, G and B, nor Y; rename the ones to clean")
    for number, part in enumerate(file.parts):
        if colours := _colours(part.channels):
            planes = [part.channels[name].pixels for name in colours]
            samples = np.dstack(planes) if len(planes) > 1 else planes[0].copy()
            alpha = part.channels["A"].pixels[..., None] if "A" in part.channels else None
            alpha = None if alpha is None else alpha.astype(samples.dtype)
            source = ExrSource(file, number, colours, whole)
            yield Picture(samples, alpha, alpha is not None, source=source, series=number)


def _new_part(picture: Picture, number: int) -> Any:
    stored = np.atleast_3d(picture.interleaved())
    names = {1: "Y", 3: "RGB"}.get(picture.channels, "") + "A" * (picture.alpha is not None)
    if stored.dtype not in (np.float16, np.float32) or len(names) != stored.shape[2]:
        raise InputError("OpenEXR holds grey or RGB floats of 16 or 32 bits; write a .tif file")
    if picture.alpha is not None and not picture.premultiplied and (picture.alpha != 1).any():
        raise InputError("OpenEXR's alpha is premultiplied, and this is not; write a .tif file")
    channels = {name: np.ascontiguousarray(stored[..., n]) for n, name in enumerate(names)}
    return OpenEXR.Part({"compression": OpenEXR.ZIP_COMPRESSION}, channels, f"page{number}")


@contextmanager
def writing(file: BinaryIO) -> Iterator[Callable[[Picture], None]]:
    pages: list[Picture] = []
    yield pages.append
    if not isinstance(pages[0].source, ExrSource):
        whole = OpenEXR.File([_new_part(page, n) for n, page in enumerate(pages)])
    for page in pages:
        if isinstance(source := page.source, ExrSource):
            whole = source.file
            for n, name in enumerate(source.colours):
                whole.parts[source.part].channels[name].pixels[:] = np.atleast_3d(page.samples)[
                    ..., n
                ]
    for part in whole.parts:
        if (coding := part.header["compression"].name.partition("_")[0]) not in LOSSLESS:
            text = f"the input's compression is {coding}; the output is written with lossless ZIP"
            losses.warn(text, is_loss=False)
            part.header["compression"] = OpenEXR.ZIP_COMPRESSION
    with tempfile.TemporaryDirectory() as folder:
        try:
            whole.write(str(path := Path(folder, "bare.exr")))
        except RuntimeError as error:
            raise InputError(f"OpenEXR cannot write it ({error})") from error
        data = path.read_bytes()
    if isinstance(source := pages[0].source, ExrSource):
        new = Header.of(data)
        parts = [
            old | {name: each for name, each in part.items() if name in STORAGE}
            for old, part in zip(source.header.parts, new.parts, strict=True)
        ]
        data = Header(source.header.version, parts, 0).in_place_of(data)
    file.write(data)
