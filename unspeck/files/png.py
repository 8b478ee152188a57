"""PNG. libpng codes the pixels; the chunks around them are handled here so that none is lost."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from . import exif, losses
from .palette import Palette, pack_rows, shrink
from .picture import Metadata, Picture, split_alpha
from .reading import ReadOptions

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER = struct.Struct(">IIBBBBB")
GREY, RGB, INDEXED, ALPHA = 0, 2, 3, 4
INCHES_PER_METRE = 1 / 0.0254
MAX_PROFILE_BYTES = 1 << 26
CRITICAL = (b"IHDR", b"PLTE", b"IDAT", b"IEND")

# Besides those that say so in their name, these chunks stay true when the pixels change.
SAFE_TO_COPY = {b"cHRM", b"gAMA", b"iCCP", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"sCAL", b"pCAL"}
SAFE_TO_COPY |= {b"sPLT", b"sTER", b"tIME"}
# These are written anew, or only help to decode the old pixels.
MADE_ANEW = {b"IHDR", b"PLTE", b"tRNS", b"hIST", b"iDOT"}
# These stay true while the depth and colour type do.
AFTER_PALETTE = {b"bKGD"}
BEFORE_PALETTE = {b"sBIT"}

#: Stands for the name of a chunk that fails its checksum.
CORRUPT = b"badCRC"

Chunk = tuple[bytes, bytes | memoryview]


@dataclass(frozen=True)
class PngSource:
    depth: int
    colour_type: int
    chunks: list[tuple[bytes, bytes]]
    #: The one stored colour that stands for a transparent pixel.
    key: Plane | None
    #: Whatever follows the last chunk.
    trailer: bytes


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    yield _read(path, options)


def _read(path: Path, options: ReadOptions) -> Picture:
    with path.open("rb") as file:
        width, height, depth, colour_type, *rest = HEADER.unpack(file.read(16 + HEADER.size)[16:])
    options.check_size(width, height)
    # Without PLTE and tRNS, libpng gives the samples or indices as stored, stretched to 8 bits.
    bare_type = GREY if colour_type == INDEXED else colour_type
    bare, chunks, trailer = _strip(path, HEADER.pack(width, height, depth, bare_type, *rest))
    stored = imagecodecs.png_decode(bare)
    named, maxval = dict(chunks), (1 << depth) - 1
    palette = key = None
    if colour_type == INDEXED:
        palette = Palette(_entries(named), shrink(stored, maxval), depth)
        samples, alpha = palette.look_up()
    else:
        samples, alpha = split_alpha(stored, 3 if colour_type & RGB else 1)
        if b"tRNS" in named and alpha is None:
            key = (np.frombuffer(named[b"tRNS"], ">u2") & maxval).astype(samples.dtype)
            opaque = (np.atleast_3d(shrink(samples, maxval)) != key).any(axis=2, keepdims=True)
            alpha = opaque * samples.dtype.type(np.iinfo(samples.dtype).max)
    return Picture(
        samples,
        alpha,
        maxval=maxval if depth < 8 and palette is None else None,
        palette=palette,
        metadata=_metadata(named),
        source=PngSource(depth, colour_type, chunks, key, trailer),
    )


def _strip(path: Path, header: bytes) -> tuple[bytes, list[tuple[bytes, bytes]], bytes]:
    """A PNG of just the pixel data under `header`, the file's other chunks, and what follows."""
    parts, others = [SIGNATURE, *_framed((b"IHDR", header))], []
    data, end = path.read_bytes(), len(SIGNATURE)
    for name, body in _chunks(data):
        end += len(body) + 12
        if name == b"acTL":
            raise InputError("it is an animated PNG; convert it to Y4M video or multi-page TIFF")
        if name[:1].isupper() and name not in CRITICAL:
            raise InputError(
                f"it has a critical chunk {name.decode('latin-1')!r} that PNG does not define, "
                "so its pixels cannot be trusted; export it again as plain PNG"
            )
        if name in (b"IDAT", b"IEND"):
            parts += _framed((name, body))
        else:
            others.append((name, bytes(body)))
    return b"".join(parts), others, data[end:]


def _chunks(data: bytes | bytearray) -> Iterator[Chunk]:
    view, start, name = memoryview(data), len(SIGNATURE), b""
    while name != b"IEND":
        end = start + 8 + int.from_bytes(view[start : start + 4])
        if end + 4 > len(view):
            raise ValueError("it ends before its last chunk")
        name = bytes(view[start + 4 : start + 8])
        if zlib.crc32(view[start + 4 : end]) == int.from_bytes(view[end : end + 4]):
            yield name, view[start + 8 : end]
        elif name[:1].isupper():  # as in libpng, only a critical chunk must be sound
            raise ValueError(f"its {name.decode('latin-1')!r} chunk fails its checksum")
        else:
            yield CORRUPT, view[start + 8 : end]
        start = end + 4


def _framed(chunk: Chunk) -> list[bytes | memoryview]:
    name, body = chunk
    return [len(body).to_bytes(4), name, body, zlib.crc32(body, zlib.crc32(name)).to_bytes(4)]


def _entries(named: dict[bytes, bytes]) -> Plane:
    if b"PLTE" not in named:
        raise ValueError("it has no palette")
    colours = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)
    if b"tRNS" not in named:
        return colours
    alpha = named[b"tRNS"].ljust(len(colours), b"\xff")
    return np.column_stack([colours, np.frombuffer(alpha, np.uint8, len(colours))])


def _metadata(named: dict[bytes, bytes]) -> Metadata:
    block = named.get(b"eXIf", b"").removeprefix(exif.PREFIX) or None
    metadata = Metadata(exif=block, orientation=exif.orientation_in(block))
    if b"iCCP" in named:
        packed = named[b"iCCP"].partition(b"\0")[2][1:]
        profile = zlib.decompressobj().decompress(packed, MAX_PROFILE_BYTES)
        metadata = replace(metadata, profile=profile)
    if b"pHYs" in named:
        across, down, in_metres = struct.unpack(">IIB", named[b"pHYs"])
        if in_metres and across and down:
            metadata = replace(metadata, dpi=(across / INCHES_PER_METRE, down / INCHES_PER_METRE))
    return metadata


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.profile)
    if metadata.dpi:
        per_metre = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", *per_metre, 1)
    if block := exif.block_for(metadata):
        yield b"eXIf", block
    if metadata.damage:
        yield b"tEXt", b"Warning\0" + metadata.damage.encode()


def _keyed(stored: Plane, alpha: Plane, key: Plane) -> Plane:
    """Give the key colour to the transparent pixels and to no others."""
    stored = np.atleast_3d(stored).copy()
    stored[(stored == key).all(axis=2), -1] ^= 1
    stored[alpha[..., 0] == 0] = key
    return stored


def _layout(picture: Picture, key: Plane | None) -> tuple[int, int, Plane, list[Chunk]]:
    """The depth, the colour type, the values to store, and the chunks that explain those."""
    palette = picture.palette
    if palette and palette.entries.dtype == np.uint8 and palette.depth in (1, 2, 4, 8):
        palette = palette.refitted(picture.samples)
        if palette:
            chunks: list[Chunk] = [(b"PLTE", palette.entries[:, :3].tobytes())]
            if palette.entries.shape[1] > 3:
                chunks.append((b"tRNS", palette.entries[:, 3].tobytes()))
            return palette.depth, INDEXED, palette.indices, chunks
    colour_type = RGB if picture.channels == 3 else GREY
    depth, stored = picture.samples.itemsize * 8, picture.samples
    if picture.alpha is not None and key is None:
        return depth, colour_type | ALPHA, picture.interleaved(), []
    if colour_type == GREY and picture.maxval in (1, 3, 15):
        depth, stored = picture.maxval.bit_length(), shrink(stored, picture.maxval)
    if picture.alpha is None or key is None:
        return depth, colour_type, stored, []
    transparency = (b"tRNS", key.astype(">u2").tobytes())
    return depth, colour_type, _keyed(stored, picture.alpha, key), [transparency]


def write(file: BinaryIO, picture: Picture) -> None:
    source = picture.source if isinstance(picture.source, PngSource) else None
    depth, colour_type, stored, chunks = _layout(picture, source.key if source else None)
    if source is None:
        chunks[:0] = _metadata_chunks(picture.metadata)
    else:
        before = SAFE_TO_COPY
        if (depth, colour_type) == (source.depth, source.colour_type):
            before = before | BEFORE_PALETTE
            chunks += [chunk for chunk in source.chunks if chunk[0] in AFTER_PALETTE]
        elif colour_type & RGB == GREY and picture.metadata.profile:
            # A palette's profile is an RGB one, even if all its entries are grey.
            rgb = replace(picture, samples=np.dstack([picture.samples] * 3), palette=None)
            depth, colour_type, stored, chunks = _layout(rgb, None)
        chunks[:0] = [(n, body) for n, body in source.chunks if n in before or n[3:].islower()]
        if lost := {n for n, _ in source.chunks} - {n for n, _ in chunks} - MADE_ANEW:
            names = ", ".join(sorted(name.decode("latin-1") for name in lost))
            losses.warn(f"the output leaves out these PNG chunks: {names}")

    height, width = stored.shape[:2]
    if depth < 8:
        # PNG filters packed rows just as it does rows of 8-bit grey.
        stored = pack_rows(stored.reshape(height, width), depth)
    coded = imagecodecs.png_encode(np.ascontiguousarray(stored))
    chunks.insert(0, (b"IHDR", HEADER.pack(width, height, depth, colour_type, 0, 0, 0)))
    chunks += [chunk for chunk in _chunks(coded) if chunk[0] in (b"IDAT", b"IEND")]
    file.write(SIGNATURE)
    for chunk in chunks:
        file.writelines(_framed(chunk))
    file.write(source.trailer if source else b"")
