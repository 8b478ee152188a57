"""JPEG, through Pillow. A JPEG is coded again with its own tables, which loses least."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, JpegImagePlugin

from unspeck.base.errors import InputError

from . import exif, losses
from .picture import Metadata, Picture
from .reading import ReadOptions, load

MAX_SIDE = 65500
NEW_FILE_CODING = {"quality": 95, "subsampling": 0}
UNITS_PER_INCH = {1: 1.0, 2: 2.54}
APP0 = 0xFFE0
#: The segments that Pillow writes itself; and MPF, whose offsets would be wrong.
NOT_COPIED = (b"JFIF\0", b"Exif\0", b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"MPF\0")
#: Pillow's number for each count of columns and rows that share a chroma sample.
SUBSAMPLINGS: dict[tuple[float, float], int] = {(1, 1): 0, (2, 1): 1, (2, 2): 2}


@dataclass(frozen=True)
class JpegSource:
    save_options: dict[str, Any]
    keeps_subsampling: bool = True
    has_more_pictures: bool = False


def _dpi(info: dict[Any, Any]) -> tuple[float, float] | None:
    """From the JFIF header alone, since Pillow's own figure may be a guess."""
    scale = UNITS_PER_INCH.get(info.get("jfif_unit", 0), 0)
    across, down = (scale * density for density in info.get("jfif_density", (0, 0)))
    return (across, down) if across and down else None


def _chroma_steps(image: JpegImagePlugin.JpegImageFile) -> tuple[float, float]:
    """Only the ratios of the sampling factors count: 2x2 with 1x2 is 4:2:2, as 2x1 with 1x1 is."""
    if len(image.layer) != 3:
        return 1, 1
    (_, across, down, _), (_, chroma_across, chroma_down, _), _ = image.layer
    return across / chroma_across, down / chroma_down


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    image = load(JpegImagePlugin.JpegImageFile, path, options)
    assert isinstance(image, JpegImagePlugin.JpegImageFile)
    info = image.info
    block = info.get("exif", b"").removeprefix(exif.PREFIX) or None
    steps = _chroma_steps(image)
    save_options: dict[str, Any] = {
        "qtables": image.quantization,
        "subsampling": SUBSAMPLINGS.get(steps, 0),
        "extra": b"".join(
            struct.pack(">HH", APP0 + int(name[3:]), len(body) + 2) + body
            for name, body in image.applist
            if name.startswith("APP") and name != "APP14" and not body.startswith(NOT_COPIED)
        ),
        **{name: info[name] for name in ("progressive", "comment", "xmp") if name in info},
    }
    yield Picture(
        np.asarray(image),
        cmyk=image.mode == "CMYK",
        metadata=Metadata(
            profile=info.get("icc_profile"),
            dpi=_dpi(info) or exif.dpi_in(block),
            orientation=exif.orientation_in(block),
            exif=block,
        ),
        source=JpegSource(save_options, steps in SUBSAMPLINGS, "mp" in info),
    )


def write(file: BinaryIO, picture: Picture) -> None:
    height, width = picture.samples.shape[:2]
    if max(height, width) > MAX_SIDE:
        raise InputError(f"a JPEG is at most {MAX_SIDE} pixels across; write a .png file")
    source, metadata = picture.source, picture.metadata
    options = dict(source.save_options if isinstance(source, JpegSource) else NEW_FILE_CODING)
    if isinstance(source, JpegSource) and not source.keeps_subsampling:
        losses.warn("Pillow cannot write the input's chroma subsampling; the output is 4:4:4")
    if isinstance(source, JpegSource) and source.has_more_pictures:
        losses.warn("the output leaves out the input's other pictures, such as a gain map")
    if metadata.dpi:
        options["dpi"] = tuple(min(dpi, 65535) for dpi in metadata.dpi)
    if block := exif.block_for(metadata):
        if len(block) > 65527:
            raise InputError("its Exif tags are too large for a JPEG; write a .png file")
        options["exif"] = exif.PREFIX + block
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[picture.channels]
    image = Image.frombytes(mode, (width, height), picture.samples.tobytes())
    image.save(file, "JPEG", icc_profile=metadata.profile, **options)
    exact = ".tif" if picture.cmyk else ".png"
    losses.warn(f"JPEG is lossy, so undamaged samples change too; a {exact} file keeps them")
