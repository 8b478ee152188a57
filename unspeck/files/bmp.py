"""BMP. Pillow decodes it, but would not write its alpha, colour profile or 4-bit palette."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import BmpImagePlugin

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of

from . import losses
from .palette import Palette, pack_rows
from .picture import Metadata, Picture, split_alpha
from .reading import ReadOptions, load


@dataclass(frozen=True)
class BitFields:
    """Each channel is stretched to the widest one's depth, and to at least 8 bits."""

    masks: tuple[int, ...]
    words: Plane

    def __post_init__(self) -> None:
        tops = [mask // (mask & -mask or 1) for mask in self.masks]
        if not all(0 < top < 1 << 16 and top & top + 1 == 0 for top in tops):
            raise ValueError("its bit fields are not runs of 1 to 16 bits")

    @property
    def maxval(self) -> int:
        return top_of(max(8, *(mask.bit_count() for mask in self.masks)))

    def unpacked(self) -> Plane:
        channels = []
        for mask in self.masks:
            unit, top = mask & -mask, top_of(mask.bit_count())
            channels.append(
                ((self.words.astype(np.int64) & mask) // unit * self.maxval + top // 2) // top
            )
        return np.dstack(channels).astype(np.min_scalar_type(self.maxval))

    def packed(self, channels: Plane) -> Plane:
        words = self.words.astype(np.int64)
        for mask, channel in zip(self.masks, np.moveaxis(channels, 2, 0)):
            unit, top = mask & -mask, top_of(mask.bit_count())
            values = np.minimum(channel, self.maxval).astype(np.int64)
            words = words & ~mask | (values * top + self.maxval // 2) // self.maxval * unit
        return words.astype(self.words.dtype)


FILE_HEADER = struct.Struct("<2sI4xI")
INFO_HEADER = struct.Struct("<IiiHHIIiiI4x")
# What version 5 adds: channel masks; colour space; intent; the profile's place and size.
V5_FIELDS = struct.Struct("<16s52sIII4x")
OS2_HEADER_SIZE, V5_HEADER_SIZE = 12, INFO_HEADER.size + V5_FIELDS.size
PLAIN, BIT_FIELDS, ALPHA_FIELDS = 0, 3, 6
#: Red, green and blue masks that Pillow decodes, at each depth.
USUAL_MASKS = {16: [(0xF800, 0x7E0, 0x1F), (0x7C00, 0x3E0, 0x1F)], 32: [(0xFF0000, 0xFF00, 0xFF)]}
BGRA_MASKS = struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000)
SRGB, EMBEDDED, LINKED = b"BGRs", b"DEBM", b"KNIL"
PERCEPTUAL = 4
INCHES_PER_METRE = 1 / 0.0254


@dataclass(frozen=True)
class BmpSource:
    top_down: bool = False
    depth: int = 24
    colour_space: bytes = b""
    intent: int = PERCEPTUAL
    #: The fourth byte of each pixel, which some programs use for alpha without saying so.
    padding: Plane | None = None
    #: For unusual bit fields: those, and the file's bytes before and after its rows.
    fields: BitFields | None = None
    around: tuple[bytes, bytes] = (b"", b"")


def _rows(data: bytes, start: int, width: int, height: int, depth: int) -> Plane:
    """The uncompressed pixels, top row first: indices up to 8 bits, and otherwise bytes."""
    stride = (width * depth + 31) // 32 * 4
    rows = np.frombuffer(data, np.uint8, stride * abs(height), start).reshape(-1, stride)
    rows = rows[::-1] if height > 0 else rows
    if depth > 8:
        return rows[:, : width * depth // 8].reshape(len(rows), width, -1)
    shifts = np.arange(8 - depth, -1, -depth, dtype=np.uint8)
    return ((rows[..., None] >> shifts) & (1 << depth) - 1).reshape(len(rows), -1)[:, :width]


def _unusual_masks(info: bytes, size: int, depth: int, coding: int) -> tuple[int, ...]:
    if coding not in (BIT_FIELDS, ALPHA_FIELDS) or depth not in USUAL_MASKS:
        return ()
    *colours, alpha = struct.unpack("<4I", info[INFO_HEADER.size :][:16].ljust(16, b"\0"))
    alpha *= coding == ALPHA_FIELDS or size >= INFO_HEADER.size + 16
    usual = tuple(colours) in USUAL_MASKS[depth] and alpha in (0, 0xFF000000)
    return () if usual and coding == BIT_FIELDS else (*colours, *filter(None, [alpha]))


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with path.open("rb") as file:
        head = file.read(FILE_HEADER.size + V5_HEADER_SIZE)
    start, info = FILE_HEADER.unpack_from(head)[2], head[FILE_HEADER.size :]
    size = int.from_bytes(info[:4], "little")
    if size == OS2_HEADER_SIZE:
        width, height, _, depth = struct.unpack_from("<4H", info, 4)
        coding = across = down = count = 0
    else:
        _, width, height, _, depth, coding, _, across, down, count = INFO_HEADER.unpack_from(info)
    options.check_size(width, abs(height))
    data = path.read_bytes()

    palette = padding = profile = bit_fields = None
    around = b"", b""
    if masks := _unusual_masks(info, size, depth, coding):
        words = np.ascontiguousarray(_rows(data, start, width, height, depth))
        bit_fields = BitFields(masks, words.view(f"<u{depth // 8}")[..., 0])
        samples, alpha = split_alpha(bit_fields.unpacked(), 3)
        around = data[:start], data[start + (width * depth + 31) // 32 * 4 * abs(height) :]
    elif depth <= 8:
        step = 3 if size == OS2_HEADER_SIZE else 4
        table = np.frombuffer(data, np.uint8, (count or 1 << depth) * step, FILE_HEADER.size + size)
        if coding == PLAIN:
            indices = _rows(data, start, width, height, depth)
        else:
            indices = np.asarray(load(BmpImagePlugin.BmpImageFile, path, options), np.uint8)
        palette = Palette(table.reshape(-1, step)[:, 2::-1], indices, depth)
        samples, alpha = palette.look_up()
    else:
        samples, alpha = split_alpha(
            np.asarray(load(BmpImagePlugin.BmpImageFile, path, options)), 3
        )
        if depth == 32 and coding == PLAIN:
            padding, alpha = _rows(data, start, width, height, depth)[..., 3:].copy(), None

    fields = info[INFO_HEADER.size : size].ljust(V5_FIELDS.size, b"\0")
    _, colour_space, intent, profile_start, profile_size = V5_FIELDS.unpack(fields)
    if colour_space.startswith(EMBEDDED):
        profile = data[FILE_HEADER.size + profile_start :][:profile_size]
    elif colour_space.startswith(LINKED) or not any(colour_space):
        colour_space = b""
    dpi = (across / INCHES_PER_METRE, down / INCHES_PER_METRE) if min(across, down) > 0 else None
    yield Picture(
        samples,
        alpha,
        maxval=bit_fields.maxval if bit_fields else None,
        palette=palette,
        metadata=Metadata(profile=profile, dpi=dpi),
        source=BmpSource(
            height < 0, depth, colour_space, intent or PERCEPTUAL, padding, bit_fields, around
        ),
    )


def _layout(picture: Picture, source: BmpSource) -> tuple[int, Plane, Plane]:
    """The depth, the bytes of each row, and the palette's entries."""
    samples, palette = np.atleast_3d(picture.samples), picture.palette
    if picture.alpha is None:
        if palette and palette.depth <= 8 and (palette := palette.refitted(picture.samples)):
            depth = 4 if palette.depth == 2 else palette.depth  # few programs read 2 bits
            return depth, pack_rows(palette.indices, depth), palette.entries[:, :3]
        if picture.channels == 1:
            return 8, samples[..., 0], np.arange(256, dtype=np.uint8).repeat(3).reshape(-1, 3)
    if source.depth == 16:
        losses.warn("the input has 16 bits a pixel; the output has 24", is_loss=False)
    stored = np.broadcast_to(samples[..., ::-1], (*samples.shape[:2], 3))
    fourth = source.padding if picture.alpha is None else picture.alpha
    if fourth is not None:
        stored = np.dstack([stored, fourth])
    return 8 * stored.shape[2], stored.reshape(len(stored), -1), np.zeros((0, 3), np.uint8)


def _as_stored(rows: Plane, source: BmpSource) -> Plane:
    return np.pad(rows if source.top_down else rows[::-1], ((0, 0), (0, -rows.shape[1] % 4)))


def write(file: BinaryIO, picture: Picture) -> None:
    source = picture.source if isinstance(picture.source, BmpSource) else BmpSource()
    if source.fields:
        rows = source.fields.packed(picture.interleaved()).view(np.uint8)
        file.write(_as_stored(rows, source).tobytes().join(source.around))
        return
    depth, rows, entries = _layout(picture, source)
    rows = _as_stored(rows, source)
    table = np.pad(entries[:, ::-1], ((0, 0), (0, 1))).tobytes()
    profile, has_alpha = picture.metadata.profile or b"", picture.alpha is not None
    modern = has_alpha or profile or source.colour_space
    size = V5_HEADER_SIZE if modern else INFO_HEADER.size
    start = FILE_HEADER.size + size + len(table)
    if start + rows.size + len(profile) >= 2**32:
        raise InputError("a BMP is at most 4 GB; write a .tif file")

    height, width = picture.samples.shape[:2]
    dpi = picture.metadata.dpi or (0, 0)
    file.write(FILE_HEADER.pack(b"BM", start + rows.size + len(profile), start))
    file.write(
        INFO_HEADER.pack(
            *(size, width, -height if source.top_down else height, 1, depth),
            *(BIT_FIELDS if has_alpha else PLAIN, rows.size),
            *(min(round(value * INCHES_PER_METRE), 2**31 - 1) for value in dpi),
            len(entries),
        )
    )
    if modern:
        colour_space = EMBEDDED if profile else source.colour_space or SRGB
        place = start + rows.size - FILE_HEADER.size if profile else 0
        masks = BGRA_MASKS if has_alpha else b""
        file.write(V5_FIELDS.pack(masks, colour_space, source.intent, place, len(profile)))
    file.writelines([table, rows.tobytes(), profile])


def keeps_width_of(picture: Picture) -> bool:
    """Samples of over 8 bits go back into the bit fields that they came from."""
    return isinstance(picture.source, BmpSource) and picture.source.fields is not None
