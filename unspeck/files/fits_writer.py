"""Writing FITS. All but the cleaned images and their checksums is copied byte for byte."""

import gzip
import io
import math
import re
import shutil
import tempfile
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

import numpy as np
from astropy.io import fits

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from . import losses
from .fits import FitsSource, other_sign, planes_of, samples_of, sign_offset, stored_for
from .fits_hdus import (
    BLOCK,
    CARD,
    DTYPES,
    Hdu,
    checksum_text,
    conventional_bits,
    folded,
    hdus_in,
    opened,
    padded,
    quality_plane,
    uncertainty,
    word_sum,
    worthless,
)
from .picture import Picture, Quality


class Marks(NamedTuple):
    """One plane's `Quality`, as flat indices."""

    bits: int
    marked: Plane
    corrected: Plane | None

    @classmethod
    def of(cls, quality: Quality) -> "Marks":
        corrected = None if quality.corrected is None else np.flatnonzero(quality.corrected)
        return cls(quality.bits, np.flatnonzero(quality.marked), corrected)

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
            if own[0].corrected is not None and (found := uncertainty(hdus[index], hdus)):
                changes[found[0].index] = own, found[1]
        for index, (own, power) in sorted(changes.items()):
            hdu, usual = hdus[index], conventional_bits(hdus[0], hdus[index])
            if shape := hdu.constant_shape:
                hdu, plane = _expanded(hdu, shape, own[0].bits or usual)
            for stored, each in zip([plane] if shape else planes_of(path, file, hdu), own):
                samples = samples_of(stored, hdu).copy()
                if power and each.corrected is not None:
                    samples.put(each.corrected, worthless(samples.dtype, power))
                source = FitsSource(path, hdu, stored)
                yield Picture(samples if power else each.set_in(samples, usual), source=source)


def without_quality(path: Path, marks: dict[int, list[Marks]]) -> tuple[list[Hdu], int]:
    """The images that have no quality plane, and the bits to set in a new one."""
    with opened(path) as file:
        hdus = list(hdus_in(file))
    bare = [hdus[index] for index in marks if not quality_plane(hdus[index], hdus)]
    return bare, conventional_bits(hdus[0], None)


def _history(picture: Picture) -> list[str]:
    told = filter(None, (picture.metadata.damage, *picture.metadata.history))
    lines = (line.encode("unicode_escape").decode() for line in told)
    return [part for line in lines for part in textwrap.wrap(line, 72, break_on_hyphens=False)]


def _with_card(cards: bytes, name: str, value: object) -> bytes:
    """A header with a new value for a card, if it has that card."""
    for start in range(0, len(cards), CARD):
        if cards.startswith(name.ljust(8).encode(), start):
            cards = cards[:start] + fits.Card(name, value).image.encode() + cards[start + CARD :]
    return cards


class _Image:
    """Streams an image's planes, then goes back to finish its header."""

    def __init__(self, file: BinaryIO, cards: bytes, first: Picture) -> None:
        self._file, self._start, self._size, self._sum = file, file.tell(), 0, 0
        self.cards = cards + b"".join(f"HISTORY {t}".ljust(CARD).encode() for t in _history(first))
        file.write(self._header())

    def _header(self) -> bytes:
        return (self.cards + b"END").ljust(padded(len(self.cards) + CARD))

    def add(self, stored: Plane) -> None:
        data = stored.astype(stored.dtype.newbyteorder(">")).tobytes()
        self._sum += word_sum(data, self._size)
        self._size += self._file.write(data)

    def close(self) -> None:
        self._file.write(bytes(-self._size % BLOCK))
        self.cards = _with_card(self.cards, "DATASUM", str(folded(self._sum)))
        self.cards = _with_card(self.cards, "CHECKSUM", "0" * 16)
        total = self._sum + word_sum(self._header())
        self.cards = _with_card(self.cards, "CHECKSUM", checksum_text(total))
        self._file.seek(self._start)
        self._file.write(self._header())
        self._file.seek(0, io.SEEK_END)


class _CompressedImage:
    """Gathers the planes, since tiles may span them."""

    def __init__(self, file: BinaryIO, source: FitsSource, first: Picture) -> None:
        self._file, self._source, self._history = file, source, _history(first)
        self._planes: list[Plane] = []
        self.add = self._planes.append

    def close(self) -> None:
        hdu, stored = self._source.hdu, np.array(self._planes)
        with fits.open(self._source.path, memmap=False, do_not_scale_image_data=True) as units:
            old = units[hdu.index]
            header, coding, tiles = old.header.copy(), old.compression_type, old.tile_shape
        fields = hdu.header.values()
        lossy = (
            "ZSCALE" in fields
            or "ZSCALE" in hdu.header
            or (coding == "HCOMPRESS_1" and hdu.header.get("ZVAL1"))
        )
        if lossy:
            text = "the input's compression is lossy; the output is written with lossless GZIP_2"
            losses.warn(text, is_loss=False)
        for name in ("CHECKSUM", "DATASUM"):
            header.remove(name, ignore_missing=True)
        new = fits.CompImageHDU(
            stored.reshape(hdu.shape),
            header,
            compression_type="GZIP_2" if lossy else coding,
            tile_shape=tiles,
            quantize_level=0,
        )
        new.header.update({name: header[name] for name in ("BSCALE", "BZERO") if name in header})
        for line in self._history:
            new.header.add_history(line)
        whole, units = io.BytesIO(), fits.HDUList([fits.PrimaryHDU(), new])
        units.writeto(whole, output_verify="ignore", checksum="CHECKSUM" in hdu.header)
        self._file.write(whole.getbuffer()[BLOCK:])


def _copy(original: BinaryIO, file: BinaryIO, start: int, end: float) -> None:
    original.seek(start)
    while start < end and (data := original.read(int(min(end - start, 1 << 20)))):
        start += file.write(data)


class _Patcher:
    """Writes a file again around the images that were read from it."""

    def __init__(self, file: BinaryIO, original: BinaryIO) -> None:
        self._file, self._original, self._count = file, original, 0
        self._open: tuple[Hdu, _Image | _CompressedImage] | None = None

    def _copy_up_to(self, end: float) -> None:
        start = 0
        if self._open:
            if self._count != math.prod(self._open[0].shape[:-2]):
                raise InputError(
                    "a FITS cube needs all its planes; write the samples by themselves"
                )
            self._open[1].close()
            start = padded(self._open[0].end)
        _copy(self._original, self._file, start, end)

    def add(self, picture: Picture) -> None:
        source = picture.source
        assert isinstance(source, FitsSource)
        if self._open is None or self._open[0] is not source.hdu:
            self._copy_up_to(source.hdu.start)
            self._count, self.index = 0, source.hdu.index
            if source.hdu.is_compressed:
                self._open = source.hdu, _CompressedImage(self._file, source, picture)
            else:
                self._open = source.hdu, _Image(self._file, source.hdu.cards, picture)
        self._open[1].add(stored_for(picture.samples, source))
        self._count += 1

    def close(self) -> None:
        self._copy_up_to(math.inf)


class _Maker:
    """Makes a new file, with an image for each run of pages of one size and type."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._count, self.index = file, 0, -1
        self._open: tuple[object, _Image] | None = None

    def add(self, picture: Picture) -> None:
        samples = picture.interleaved()
        samples = samples.astype({"b1": "u1", "f2": "f4"}.get(samples.dtype.str[1:], samples.dtype))
        moved = samples.dtype.kind == ("i" if samples.itemsize == 1 else "u")
        stored = other_sign(samples) if moved else samples
        if self._open is None or self._open[0] != (samples.shape, samples.dtype):
            self.close()
            self.index += 1
            zero = sign_offset(stored.dtype) if moved else None
            cards = self._cards(stored, zero)
            if stored.dtype.kind != "f" and (value := picture.metadata.no_data_value) is not None:
                cards += cards_of({"BLANK": int(value) - (zero or 0)})
            self._open, self._count = (
                ((samples.shape, samples.dtype), _Image(self._file, cards, picture)),
                0,
            )
        for plane in np.moveaxis(np.atleast_3d(stored), 2, 0):
            self._open[1].add(plane)
            self._count += 1

    def _cards(self, stored: Plane, zero: int | None) -> bytes:
        depths = {np.dtype(name).str[1:]: bitpix for bitpix, name in DTYPES.items()}
        if stored.dtype.str[1:] not in depths:
            raise InputError(f"FITS cannot hold {stored.dtype} samples; write a .npy file")
        first = self._open is None
        values: dict[str, object] = {"SIMPLE": True} if first else {"XTENSION": "IMAGE"}
        values |= {"BITPIX": depths[stored.dtype.str[1:]], "NAXIS": 3}
        values |= {"NAXIS1": stored.shape[1], "NAXIS2": len(stored), "NAXIS3": 1}
        values |= {"EXTEND": True} if first else {"PCOUNT": 0, "GCOUNT": 1}
        values |= {} if zero is None else {"BSCALE": 1, "BZERO": zero}
        return cards_of(values)

    def close(self) -> None:
        if self._open is None:
            return
        image = self._open[1]
        image.cards = _with_card(image.cards, "NAXIS3", self._count)
        if self._count == 1:  # the sixth card goes, and a blank one keeps the header's length
            cards = _with_card(image.cards, "NAXIS", 2)
            image.cards = cards[: 5 * CARD] + cards[6 * CARD :] + b" " * CARD
        image.close()


def _add_quality_plane(file: BinaryIO, science: Hdu, marks: list[Marks], usual_bits: int) -> None:
    blank, values = blank_plane(science.shape, marks[0].bits or usual_bits)
    stem = re.sub(r"SCI(ENCE)?$", "", science.name) if science.index else ""
    values |= {"PCOUNT": 0, "GCOUNT": 1, "EXTNAME": re.sub(r"(?<=[A-Z0-9])$", ".", stem) + "DQ"}
    values |= {"EXTVER": science.header.get("EXTVER", 1)}
    image = _Image(file, cards_of(values), Picture(blank))
    for each in marks:
        image.add(each.set_in(blank, usual_bits))
    image.close()


def _mark(cleaned: BinaryIO, file: BinaryIO, marks: dict[int, list[Marks]]) -> None:
    """Write a file again, with the marks in its quality and variance planes."""
    cleaned.flush()
    path, patcher = Path(cleaned.name), _Patcher(file, cleaned)
    for picture in marked_companions(path, marks):
        patcher.add(picture)
    patcher.close()
    file.write(bytes(-file.tell() % BLOCK))
    bare, usual_bits = without_quality(path, marks)
    for science in bare:
        if marks[science.index][0].corrected is not None:
            _add_quality_plane(file, science, marks[science.index], usual_bits)


@contextmanager
def writing(file: BinaryIO) -> Iterator[Callable[[Picture], None]]:
    with ExitStack() as stack:

        def scratch() -> BinaryIO:
            return cast(BinaryIO, stack.enter_context(tempfile.NamedTemporaryFile()))

        zipped = str(file.name).lower().endswith(".gz")
        first = plain = scratch() if zipped else file
        writer: _Patcher | _Maker | None = None
        marks = defaultdict[int, list[Marks]](list)

        def add(picture: Picture) -> None:
            nonlocal writer, first
            source, quality = picture.source, picture.quality
            if writer is None and quality:
                has_planes = isinstance(source, FitsSource) and source.has_quality_plane
                first = scratch() if has_planes or quality.corrected is not None else first
            if writer is None and isinstance(picture.source, FitsSource):
                writer = _Patcher(first, stack.enter_context(opened(picture.source.path)))
            writer = writer or _Maker(first)
            writer.add(picture)
            if quality and first is not plain:
                depth = np.atleast_3d(picture.interleaved()).shape[2]
                marks[writer.index] += [Marks.of(quality)] * depth

        yield add
        if writer:
            writer.close()
        if marks:
            _mark(first, plain, marks)
        if zipped:
            plain.seek(0)
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                shutil.copyfileobj(plain, packed)
