"""The still formats: how each is recognised, and what it can hold."""

import importlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType

import numpy as np

from unspeck.base.errors import InputError

from . import losses
from .picture import UPRIGHT, Picture
from .reading import need

PROFILE, ORIENTATION, RESOLUTION = "colour profile", "orientation", "resolution"


@dataclass(frozen=True, kw_only=True, eq=False)
class Format:
    """One still format. Its module has `read`, and either `write` or `writing`.

    `max_bits` is the widest unsigned sample that it takes, or None if it takes every dtype and
    any number of channels. `needs` is the library that it takes, and the extra that has that.
    A format with no `magic` has no header, so the user gives its layout.
    """

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    magic: bytes | None
    max_bits: int | None = None
    alpha: bool = False
    cmyk: bool = False
    pages: bool = False
    keeps: tuple[str, ...] = ()
    needs: tuple[str, str] | None = None
    #: The module that writes it, if that is another.
    writer_name: str | None = None
    #: Writing changes the samples.
    lossy: bool = False
    #: It stores samples of 9 to 15 bits as 16-bit ones, with no record of their width.
    widens: bool = False
    #: It can hold the 8-bit mask of `--mask-out`.
    masks: bool = True
    #: A file may have several images, which `--dataset` picks from.
    datasets: bool = False
    #: It can record which pixels are bad, beside the picture.
    has_quality_plane: bool = False
    #: It can record that its samples came from a damaged file.
    records_damage: bool = False
    #: It can name an integer that stands for no data.
    declares_no_data: bool = False
    #: Some of its files begin with other bytes than `magic`, and are known by their suffix.
    other_beginnings: bool = False
    #: Its files may begin as this format's do. Its module's `recognises` then tells them apart.
    resembles: "Format | None" = None
    #: Suffixes that are only read. Such a file is written with the first of `suffixes`.
    only_read: tuple[str, ...] = ()
    #: The suffix for the mask that a batch writes, if the input's own does not suit.
    mask_suffix_of: Mapping[str, str] = field(default_factory=dict)
    #: The suffixes that promise a number of channels.
    channels_of: Mapping[str, int] = field(default_factory=dict)

    @property
    def module(self) -> ModuleType:
        return self._imported(self.module_name)

    @property
    def writer(self) -> ModuleType:
        return self._imported(self.writer_name or self.module_name)

    def _imported(self, name: str) -> ModuleType:
        if self.needs:
            need(*self.needs, self.name)
        return importlib.import_module(f"{__package__}.{name}")

    def fitted(self, picture: Picture) -> Picture:
        """Refuse a picture whose samples this format would lose, and warn of anything else."""
        picture = picture if self.module_name == "tiff" else picture.without_chroma()
        if picture.alpha is not None and self.max_bits and not self.alpha and _opaque(picture):
            picture = replace(picture, alpha=None)
        if lost := self._cannot_hold(picture):
            raise InputError(f"{self.name} cannot hold {lost}; write a .tif file")
        metadata = picture.metadata
        present = {
            PROFILE: metadata.profile,
            ORIENTATION: metadata.orientation != UPRIGHT,
            RESOLUTION: metadata.dpi,
        }
        if dropped := [name for name, value in present.items() if value and name not in self.keeps]:
            losses.warn(f"{self.name} has no place for the {' or the '.join(dropped)}")
        return picture

    def _cannot_hold(self, picture: Picture) -> str | None:
        if picture.metadata.damage and not self.records_damage:
            return "a record that the input was damaged"
        if self.max_bits is None:
            return None
        if picture.bits is None:
            return f"{picture.samples.dtype} samples"
        keeps_width = getattr(self.module, "keeps_width_of", lambda _: False)
        if picture.bits > self.max_bits and not keeps_width(picture):
            return f"{picture.bits}-bit samples"
        if picture.cmyk:
            if not self.cmyk:
                return "CMYK"
        elif picture.channels not in (1, 3):
            return f"{picture.channels} colour channels"
        if picture.alpha is None:
            return None
        if not self.alpha or picture.alpha.shape[2] > 1:
            return "this picture's alpha"
        return "premultiplied alpha" if picture.premultiplied else None


def _opaque(picture: Picture) -> bool:
    assert picture.alpha is not None
    return picture.bits is not None and bool(np.all(picture.alpha == (1 << picture.bits) - 1))


_EVERYTHING = (PROFILE, ORIENTATION, RESOLUTION)
PNG = Format(
    name="PNG",
    module_name="png",
    suffixes=(".png",),
    magic=rb"\x89PNG",
    max_bits=16,
    alpha=True,
    keeps=_EVERYTHING,
    widens=True,
    records_damage=True,
)
TIFF = Format(
    name="TIFF",
    module_name="tiff",
    suffixes=(".tif", ".tiff", ".stk", ".lsm"),
    magic=rb"II[*+]\0|MM\0[*+]",
    pages=True,
    keeps=_EVERYTHING,
    widens=True,
    records_damage=True,
    declares_no_data=True,
    mask_suffix_of={".stk": ".tif", ".lsm": ".tif"},
)
PNM = Format(
    name="PGM/PPM",
    module_name="pnm",
    suffixes=(".pgm", ".ppm", ".pbm", ".pnm"),
    magic=rb"(\xef\xbb\xbf)?P[1-6][\s#]",
    max_bits=16,
    pages=True,
    channels_of={".pgm": 1, ".pbm": 1, ".ppm": 3},
)
BMP = Format(
    name="BMP",
    module_name="bmp",
    suffixes=(".bmp",),
    magic=rb"BM",
    max_bits=8,
    alpha=True,
    keeps=(PROFILE, RESOLUTION),
)
JPEG = Format(
    name="JPEG",
    module_name="jpeg",
    suffixes=(".jpg", ".jpeg"),
    magic=rb"\xff\xd8\xff",
    max_bits=8,
    cmyk=True,
    keeps=_EVERYTHING,
    lossy=True,
    masks=False,
    mask_suffix_of={".jpg": ".png", ".jpeg": ".png"},
)
NPY = Format(
    name="NumPy",
    module_name="npy",
    suffixes=(".npy",),
    magic=rb"\x93NUMPY",
    pages=True,
    widens=True,
)
RAW = Format(
    name="raw",
    module_name="raw",
    suffixes=(".raw", ".bin", ".dat", ".gray", ".rgb"),
    magic=None,
    pages=True,
)
FITS = Format(
    name="FITS",
    module_name="fits",
    writer_name="fits_writer",
    suffixes=(".fits", ".fit", ".fts", ".fz", ".fits.gz", ".fit.gz", ".fts.gz"),
    magic=rb"SIMPLE  =|\x1f\x8b",
    pages=True,
    needs=("astropy", "fits"),
    datasets=True,
    has_quality_plane=True,
    records_damage=True,
    declares_no_data=True,
)
HDF5 = Format(
    name="HDF5",
    module_name="hdf5",
    suffixes=(".h5", ".nxs", ".hdf5", ".hdf", ".nx", ".nx5"),
    magic=rb"\x89HDF",
    pages=True,
    needs=("h5py", "hdf5"),
    datasets=True,
    other_beginnings=True,
    declares_no_data=True,
)
DPX = Format(
    name="DPX",
    module_name="dpx",
    suffixes=(".dpx",),
    magic=rb"SDPX|XPDS",
    max_bits=16,
    alpha=True,
    keeps=(ORIENTATION,),
    mask_suffix_of={".dpx": ".tif"},
)
EXR = Format(
    name="OpenEXR",
    module_name="exr",
    suffixes=(".exr",),
    magic=rb"v/1\x01",
    pages=True,
    needs=("OpenEXR", "film"),
    masks=False,
)
MAKERS_SUFFIXES = (
    *(".nef", ".nrw", ".cr2", ".cr3", ".crw", ".arw", ".sr2", ".srf", ".raf", ".orf", ".rw2"),
    *(".rwl", ".pef", ".srw", ".3fr", ".iiq", ".erf", ".mef", ".mos", ".mrw", ".kdc", ".dcr"),
)
DNG = Format(
    name="camera raw",
    module_name="dng",
    suffixes=(".dng", *MAKERS_SUFFIXES),
    magic=rb"FUJIFILM|IIR[OS]|MMOR|IIU\0|\0MRM|II\*\0....CR|(?s:....)ftypcrx ",
    masks=False,
    other_beginnings=True,
    resembles=TIFF,
    records_damage=True,
    only_read=MAKERS_SUFFIXES,
)
FORMATS = (PNG, TIFF, PNM, BMP, JPEG, NPY, FITS, HDF5, DPX, EXR, DNG, RAW)


def suffix_of(path: Path) -> str:
    """With the one before it, if it is .gz."""
    return "".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix


def with_suffix(path: Path, suffix: str) -> Path:
    return path.with_name(path.name.removesuffix(suffix_of(path)) + suffix)


def named_by(path: Path) -> Format | None:
    return next((each for each in FORMATS if suffix_of(path).lower() in each.suffixes), None)


def starting_with(head: bytes) -> Format | None:
    most_specific_first = sorted(FORMATS, key=lambda format: format.resembles is None)
    return next((e for e in most_specific_first if e.magic and re.match(e.magic, head)), None)
