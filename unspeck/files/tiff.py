"""TIFF, through tifffile. Each page goes back with its own depth, layout, coding and tags."""

import hashlib
import io
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import (
    COMPRESSION,
    EXTRASAMPLE,
    PHOTOMETRIC,
    PLANARCONFIG,
    TiffFile,
    TiffPage,
    TiffWriter,
)

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from . import gaps, losses, tiff_tags
from .palette import Palette, shrink, stretch
from .picture import Picture, native, split_alpha
from .reading import ReadOptions
from .tiff_patch import Original, Patcher, Place
from .tiff_tags import COLOUR_MAP, Tags, metadata_of, tags_for, tags_of

GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MASK)
LOSSLESS = {
    COMPRESSION[name]
    for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")
}
#: tifffile's names for microscopes' TIFFs.
VENDORS = ("stk", "lsm", "micromanager", "scanimage", "fluoview", "nih", "sis", "tvips", "mediacy")
# Past this many bytes of samples, 32-bit offsets may not do.
CLASSIC_LIMIT = 3 << 30


@dataclass(frozen=True, kw_only=True)
class TiffSource:
    tags: Tags
    byte_order: Any = "<"
    big: bool = False
    #: ImageJ reads a stack only if the pages' samples follow each other without a gap.
    gapless: bool = False
    photometric: int | None = None
    inverted: bool = False
    depth: int | None = None
    planar: bool = False
    extra_samples: tuple[int, ...] = ()
    compression: int = COMPRESSION.NONE
    predictor: int = 1
    tile: tuple[int, int] | None = None
    colour_map: Plane | None = None
    #: What an 8-bit palette entry is multiplied by in the file; writers disagree.
    palette_scale: int = 257
    rows_per_strip: int | None = None
    units: tiff_tags.Units | None = None
    #: Where the page lies in its file, and the `_fingerprint` that it had there.
    place: Place | None = None
    fingerprint: tuple[object, bytes] = (None, b"")


@contextmanager
def _errors_raised() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, which would drop the rest unnoticed."""
    records: list[logging.LogRecord] = []
    handler = logging.Handler(logging.ERROR)
    handler.emit = records.append  # type: ignore[assignment]
    logging.getLogger("tifffile").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeHandler(handler)
    if records:
        raise ValueError("its list of pages or tags is broken")


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with ExitStack() as stack:
        with _errors_raised():
            # Vendors' variants are read as the plain TIFF that they also are.
            file = stack.enter_context(TiffFile(path, is_lsm=False, is_scanimage=False))
            count = len(file.pages)
        if count == 0:
            raise ValueError("it has no pages")
        original = Original.of(path, file)
        for index, page in enumerate(file.pages):
            assert isinstance(page, TiffPage)
            _check(page, options)
            picture = (
                _ycbcr(page) if _is_ycbcr(page) else _picture(page, page.asarray(squeeze=False))
            )
            if index + 1 < count and picture.no_data is None:
                picture = replace(picture, no_data=_masked_by(file.pages[index + 1], page))
            yield _placed(picture, Place.of(page, original))
        if count == 1:
            yield from _unlisted_pages(file, original)


def _masked_by(mask: Any, page: TiffPage) -> Plane | None:
    """A transparency mask, as GDAL writes one after its page, is 0 where that has no data."""
    if not mask.is_mask or page.is_mask or mask.shape != (page.imagelength, page.imagewidth):
        return None
    hidden = mask.asarray() == 0
    return hidden if hidden.any() else None


def _fingerprint(picture: Picture) -> tuple[object, bytes]:
    """The shapes and types of its planes, and a digest of their samples."""
    planes = [picture.samples, *(picture.chroma.planes if picture.chroma else ())]
    planes += [] if picture.alpha is None else [picture.alpha]
    digest = hashlib.sha1(usedforsecurity=False)
    for plane in planes:
        digest.update(np.ascontiguousarray(plane).data)
    return [(plane.shape, plane.dtype) for plane in planes], digest.digest()


def is_whole_file(picture: Picture) -> bool:
    """Whether the picture can go back into a copy of the file that it was read from."""
    source = picture.source
    if not isinstance(source, TiffSource) or source.place is None:
        return False
    original = source.place.original
    is_alike = _fingerprint(picture)[0] == source.fingerprint[0]
    return original.is_one_page and original.is_unchanged and is_alike


def _placed(page: Picture, place: Place) -> Picture:
    assert isinstance(page.source, TiffSource)
    if (value := page.metadata.no_data_value) is not None:
        marks = gaps.declared_in(page.palette.indices if page.palette else page.samples, value)
        marks = marks if page.no_data is None else marks | page.no_data
        page = replace(page, no_data=marks if marks.any() else None)
    return replace(page, source=replace(page.source, place=place, fingerprint=_fingerprint(page)))  # type: ignore[type-var]


def _unlisted_pages(file: TiffFile, original: Original) -> Iterator[Picture]:
    """MetaMorph's and large ImageJ stacks list one page. The others follow that one's samples."""
    if not (file.is_imagej or file.is_shaped or file.is_stk):
        return
    is_plain = Place.of(file.pages.first, original).is_plain
    if file.is_stk and not is_plain and file.pages.first.tags["UIC2tag"].count > 1:
        raise InputError("it is a compressed MetaMorph stack; save it again without compression")
    with _errors_raised():
        series, first = file.series[0], file.pages.first
    if series.is_truncated and series.dataoffset is not None:
        for index in range(1, series.size // first.size):
            offset = series.dataoffset + index * first.nbytes
            file.filehandle.seek(offset)
            stored = file.filehandle.read_array(file.byteorder + series.dtype.char, first.size)
            page = _picture(first, stored.reshape(first.shaped))
            assert isinstance(page.source, TiffSource)
            tags = replace(page.source.tags, extra=[])
            page = replace(page, source=replace(page.source, tags=tags))
            yield _placed(page, Place(original, ((offset, first.nbytes),), None, True))


def _check(page: TiffPage, options: ReadOptions) -> None:
    options.check_size(page.imagewidth, page.imagelength, page.samplesperpixel)
    if page.is_tiled and page.tilewidth * page.tilelength > 1 << 20:
        options.check_size(page.tilewidth, page.tilelength, page.samplesperpixel)
    known = (*GREYS, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CFA)
    if page.photometric not in known and page.photometric != PHOTOMETRIC.YCBCR:
        name = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"its colour space is {name}; convert it to grey, RGB or CMYK")
    if page.dtype is None or page.dtype.kind == "c" or isinstance(page.bitspersample, tuple):
        raise InputError(
            "its samples are complex or of mixed widths; convert them to one real type"
        )
    if page.imagedepth > 1:
        raise InputError("it holds a volume in one page; save each slice as a page")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts))
    if len(page.dataoffsets) < math.prod(page.chunked) or max(ends) > page.parent.filehandle.size:
        raise ValueError("some of its samples are missing")


def _decodes_to_rgb(page: TiffPage) -> bool:
    jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    contiguous = page.planarconfig == PLANARCONFIG.CONTIG
    return page.photometric == PHOTOMETRIC.YCBCR and jpeg and contiguous


def _is_ycbcr(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and not _decodes_to_rgb(page)


def _ycbcr(page: TiffPage) -> Picture:
    luma, chroma, units = tiff_tags.read(page)
    source = TiffSource(tags=tags_of(page), units=units)
    return Picture(luma, chroma=chroma, metadata=metadata_of(page), source=source)


def _picture(page: TiffPage, shaped: Plane) -> Picture:
    planar = shaped.shape[0] > 1
    stored = native(np.moveaxis(shaped[:, 0, :, :, 0], 0, 2) if planar else shaped[0, 0])
    if stored.dtype == bool:
        stored = stored.astype(np.uint8)
    file, depth = page.parent, page.bitspersample
    narrow = stored.dtype in (np.uint8, np.uint16) and depth < stored.itemsize * 8
    source = TiffSource(
        tags=tags_of(page),
        byte_order=file.byteorder,
        big=file.is_bigtiff or file.filehandle.size > CLASSIC_LIMIT,
        gapless=file.is_imagej,
        photometric=PHOTOMETRIC.RGB if _decodes_to_rgb(page) else page.photometric,
        inverted=page.photometric == PHOTOMETRIC.MINISWHITE and stored.dtype.kind == "u",
        depth=depth if narrow else None,
        planar=planar,
        extra_samples=tuple(page.extrasamples),
        compression=page.compression,
        predictor=page.predictor,
        tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
        colour_map=page.tags.valueof(COLOUR_MAP),
        rows_per_strip=page.rowsperstrip or None,
    )
    # To ImageJ and to a microscope, a palette is only a way to show the measured values.
    is_measured = file.is_imagej or any(getattr(file.pages.first, f"is_{n}") for n in VENDORS)
    if page.photometric == PHOTOMETRIC.PALETTE and not is_measured:
        return _indexed(page, stored, source)

    maxval = (1 << depth) - 1 if narrow else None
    colours = stored.shape[2] - len(source.extra_samples)
    if source.photometric == PHOTOMETRIC.RGB:
        colours = 3
    elif source.photometric in GREYS and not any(source.extra_samples):
        colours = stored.shape[2]  # further bands, not alpha
    samples, alpha = split_alpha(stretch(stored, maxval), colours)
    is_mask = page.is_mask or page.photometric == PHOTOMETRIC.MASK
    picture = Picture(
        samples,
        alpha,
        premultiplied=source.extra_samples[:1] == (EXTRASAMPLE.ASSOCALPHA,),
        cmyk=page.photometric == PHOTOMETRIC.SEPARATED and colours == 4,
        maxval=maxval,
        metadata=metadata_of(page),
        source=source,
        bayer=_is_bayer(page),
        no_data=np.ones(samples.shape[:2], bool) if is_mask else None,
    )
    return _negative(picture) if source.inverted else picture


def _is_bayer(page: TiffPage) -> bool:
    period = page.tags.valueof("CFARepeatPatternDim", (2, 2))
    return page.photometric == PHOTOMETRIC.CFA and page.samplesperpixel == 1 and period == (2, 2)


def _negative(picture: Picture) -> Picture:
    white = (1 << (picture.bits or picture.samples.itemsize * 8)) - 1
    return replace(picture, samples=white - picture.samples)


def _indexed(page: TiffPage, stored: Plane, source: TiffSource) -> Picture:
    if source.colour_map is None:
        raise ValueError("it has no palette")
    entries, scale = source.colour_map.T.astype(np.uint16), 1
    for factor in (257, 256, 1):
        if not (entries % factor).any() and entries.max() // factor <= 255:
            entries, scale = (entries // factor).astype(np.uint8), factor
            break
    palette = Palette(entries, stored[..., 0], page.bitspersample)
    return Picture(
        palette.look_up()[0],
        stored[..., 1:] if stored.shape[2] > 1 else None,
        palette=palette,
        metadata=metadata_of(page),
        source=replace(source, photometric=None, depth=None, colour_map=None, palette_scale=scale),
    )


def _contents(picture: Picture, source: TiffSource) -> tuple[Plane, int | None, dict[str, Any]]:
    """The array to store, its depth if narrower than its dtype, and what its values mean."""
    palette = picture.palette if picture.alpha is None else None
    if palette and (palette := palette.refitted(picture.samples)):
        colour_map = np.zeros((3, 1 << palette.depth), np.uint16)
        entries = palette.entries[: 1 << palette.depth, :3].T.astype(np.uint16)
        colour_map[:, : entries.shape[1]] = entries * source.palette_scale
        depth = palette.depth if palette.depth % 8 else None
        return palette.indices, depth, {"photometric": PHOTOMETRIC.PALETTE, "map": colour_map}

    photometric = source.photometric
    if photometric is None:
        photometric = PHOTOMETRIC.RGB if picture.channels == 3 else PHOTOMETRIC.MINISBLACK
        photometric = PHOTOMETRIC.SEPARATED if picture.cmyk else photometric
    stored = (_negative(picture) if source.inverted else picture).interleaved()
    if source.depth:
        stored = shrink(stored, picture.maxval)
    meaning: dict[str, Any] = {"photometric": photometric, "map": source.colour_map}
    if picture.alpha is not None:
        kind = EXTRASAMPLE.ASSOCALPHA if picture.premultiplied else EXTRASAMPLE.UNASSALPHA
        last = (kind,) * picture.alpha.shape[2]
        bands = (EXTRASAMPLE.UNSPECIFIED,) * (picture.channels - 1) if photometric in GREYS else ()
        meaning["extrasamples"] = source.extra_samples or bands + last
    return stored, source.depth, meaning


def _coding(source: TiffSource, depth: int | None) -> dict[str, Any]:
    compression = source.compression
    if depth not in (None, 1):
        compression = COMPRESSION.NONE  # tifffile cannot compress packed samples
    elif compression not in LOSSLESS:
        compression = COMPRESSION.ADOBE_DEFLATE
    if compression != source.compression:
        old = getattr(source.compression, "name", source.compression)
        new = "uncompressed" if compression == COMPRESSION.NONE else "with lossless Deflate"
        losses.warn(f"the input's compression is {old}; the output is written {new}", is_loss=False)
    predicted = compression == source.compression != COMPRESSION.NONE and depth is None
    tiled = source.tile and not any(side % 16 for side in source.tile)
    return {
        "compression": compression,
        "predictor": source.predictor if predicted else None,
        "bitspersample": depth,
        "tile": source.tile if tiled else None,
    }


def _source_of(picture: Picture) -> TiffSource:
    if isinstance(picture.source, TiffSource):
        return picture.source
    return TiffSource(tags=tags_for(picture.metadata), big=picture.samples.nbytes > CLASSIC_LIMIT)


def _write_page(writer: TiffWriter, picture: Picture) -> None:
    picture = picture.without_chroma()
    source = _source_of(picture)
    stored, depth, meaning = _contents(picture, source)
    if stored.ndim == 3 and stored.shape[2] == 1:
        stored = stored[..., 0]
    if stored.ndim == 3:
        meaning["planarconfig"] = PLANARCONFIG.SEPARATE if source.planar else PLANARCONFIG.CONTIG
        stored = np.moveaxis(stored, 2, 0) if source.planar else stored
    extra, colour_map = list(source.tags.extra), meaning.pop("map")
    if colour_map is not None:
        # As a plain tag, since tifffile's own argument takes only 8- and 16-bit palettes.
        extra.append((COLOUR_MAP, 3, colour_map.size, colour_map.ravel().tolist(), False))
    if source.tags.lost:
        losses.warn(f"the output leaves out the {' and '.join(source.tags.lost)}")
    coding = _coding(source, depth)
    plain = coding["compression"] == COMPRESSION.NONE and not depth and not coding["tile"]
    writer.write(
        stored.astype(bool) if depth == 1 else stored,
        contiguous=source.gapless and plain,
        rowsperstrip=None if coding["tile"] else source.rows_per_strip,
        metadata=None,
        software=False,
        extratags=extra,
        **meaning,
        **coding,
        **source.tags.arguments,
    )


def _put_back(patcher: Patcher, picture: Picture, source: TiffSource, place: Place) -> None:
    if source.units and picture.chroma:
        return patcher.put_segments(
            place, tiff_tags.strips(picture.samples, picture.chroma, source.units)
        )
    if place.is_plain and picture.palette is None:
        stored = np.atleast_3d(_contents(picture, source)[0])
        stored = np.moveaxis(stored, 2, 0) if source.planar else stored
        stored = stored.astype(stored.dtype.newbyteorder(source.byte_order), copy=False)
        return patcher.put_plain(place, stored.tobytes())
    coded, bare = io.BytesIO(), replace(source, tags=Tags({}, [], []), gapless=False)
    with TiffWriter(coded, byteorder=source.byte_order, bigtiff=source.big, ome=False) as writer:
        _write_page(writer, replace(picture, source=bare))
    return patcher.put_page(place, coded.getvalue())


@contextmanager
def writing_back(file: BinaryIO) -> Iterator[Callable[[Picture], None]]:
    """For every page of one TIFF, in order. They go into a copy of it."""
    patcher: Patcher | None = None

    def add(picture: Picture) -> None:
        nonlocal patcher
        source = _source_of(picture)
        place = source.place
        assert place is not None
        if patcher is None:
            read = TiffFile(place.original.path, is_lsm=False, is_scanimage=False)
            patcher = Patcher(file, place.original, stack.enter_context(read))
        if _fingerprint(picture) == source.fingerprint:
            patcher.keep(place)
        else:
            _put_back(patcher, picture, source, place)

    with ExitStack() as stack:
        yield add


@contextmanager
def writing(file: BinaryIO) -> Iterator[Callable[[Picture], None]]:
    writer: TiffWriter | None = None

    def add(picture: Picture) -> None:
        nonlocal writer
        source = _source_of(picture)
        if writer is None:
            writer = TiffWriter(file, byteorder=source.byte_order, bigtiff=source.big, ome=False)
        if not writer.tiff.is_bigtiff and file.tell() + picture.samples.nbytes > 2**32 - 2**26:
            raise InputError("the pages outgrow the 4 GB of plain TIFF; write a .npy file")
        _write_page(writer, picture)

    try:
        yield add
    except BaseException:
        if writer:
            with suppress(Exception):  # the first failure is the one to report
                writer.close()
        raise
    if writer:
        writer.close()
