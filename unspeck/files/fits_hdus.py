"""A FITS file's header and data units: science images, variance, quality and checksums."""

import gzip
import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from astropy.io.fits import Header

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

log = logging.getLogger(__name__)
BLOCK, CARD = 2880, 80
MAX_HEADER_BLOCKS = 4000
GZIP_MAGIC = b"\x1f\x8b"
#: The stored type for each BITPIX.
DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
SCIENCE = re.compile(r"SCI(ENCE)?|IMAGE|DATA|FLUX|PRIMARY|COMPRESSED_IMAGE")
NOT_SCIENCE = re.compile(
    r"(^|[^A-Z])(I?VAR(IANCE)?|INVVAR|ERR(ORS?|S)?|SIG(MA)?|RMS|NOISE|STAT|STD(DEV)?|UNC\w*|DQ|QUAL\w*"
    r"|\w*MASK|BPM|BADPIX\w*|FLAGS?|WHT|WEIGHTS?|WAVE\w*|PSF|CTX|CON|SAMP|TIME|EXP\w*)([^A-Z]|$)"
)


@dataclass(frozen=True, eq=False)
class Hdu:
    """`cards` is the header as stored, less its END. The others are offsets in the file."""

    index: int
    header: Header
    cards: bytes
    start: int
    data_start: int

    @property
    def is_compressed(self) -> bool:
        return self.header.get("ZIMAGE") is True

    def _shape(self, prefix: str) -> tuple[int, ...]:
        axes = range(self.header[prefix + "NAXIS"], 0, -1)
        return tuple(int(self.header[f"{prefix}NAXIS{n}"]) for n in axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape("Z" * self.is_compressed)

    @property
    def is_image(self) -> bool:
        plain = self.header.get("XTENSION", "IMAGE") == "IMAGE"
        return (plain or self.is_compressed) and len(self.shape) >= 2 and 0 not in self.shape

    @property
    def constant_shape(self) -> tuple[int, ...] | None:
        """Hubble stores an image whose pixels are all alike as a header with no data."""
        if self.shape or not {"NPIX1", "NPIX2", "PIXVALUE"} <= set(self.header):
            return None
        return self.header["NPIX2"], self.header["NPIX1"]

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "" if self.index else "PRIMARY")).upper()

    @property
    def end(self) -> int:
        """Where the data ends, without its padding."""
        header, shape = self.header, self._shape("")
        if min(shape, default=0) < 0 or header.get("PCOUNT", 0) < 0 or header.get("GCOUNT", 1) < 0:
            raise ValueError("its header gives a negative size")
        count = math.prod(shape[:-1] if header.get("GROUPS") else shape) if shape else 0
        count = header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + count)
        return self.data_start + int(count) * abs(int(header["BITPIX"])) // 8


def padded(offset: int) -> int:
    return offset + -offset % BLOCK


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    with path.open("rb") as file:
        zipped = file.read(2) == GZIP_MAGIC
        file.seek(0)
        yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if zipped else file


def hdus_in(file: BinaryIO) -> Iterator[Hdu]:
    """Each is yielded before its data is passed over."""
    start = 0
    for index in range(1 << 20):
        file.seek(start)
        opening = b"XTENSION" if index else b"SIMPLE  "
        if not (cards := file.read(BLOCK)).startswith(opening):
            if index == 0:
                raise InputError("it is compressed, but holds no FITS; unpack it first")
            return  # the standard lets other records follow the last unit
        while not (end := re.match(rb"(?s)(?:.{80})*?(?=END {5})", cards[-BLOCK:])):
            if len(more := file.read(BLOCK)) < BLOCK or len(cards) > MAX_HEADER_BLOCKS * BLOCK:
                raise ValueError("a header does not end")
            cards += more
        data_start, cards = start + len(cards), cards[: len(cards) - BLOCK + end.end()]
        hdu = Hdu(
            index, Header.fromstring(cards.decode("ascii", "replace")), cards, start, data_start
        )
        yield hdu
        file.seek(hdu.end - 1)
        if not file.read(1):
            raise ValueError("some of its samples are missing")
        start = padded(hdu.end)


def chosen(hdus: Sequence[Hdu], asked: Sequence[str]) -> list[Hdu]:
    """The images that were asked for by number, NAME or NAME,VERSION; or else the science ones."""
    images = [hdu for hdu in hdus if hdu.is_image]
    if not images:
        raise InputError("it holds no image of two or more axes")
    listed = ", ".join(f"{hdu.index} {hdu.name}".strip() for hdu in images[:20])

    def is_called(hdu: Hdu, name: str) -> bool:
        version = f"{hdu.name},{hdu.header.get('EXTVER', 1)}"
        return name.upper() in (str(hdu.index), hdu.name, version)

    for name in asked:
        if not any(is_called(hdu, name) for hdu in images):
            raise InputError(f"it has no image {name!r}; give --hdu with one of {listed}")
    if asked:
        return [hdu for hdu in images if any(is_called(hdu, name) for name in asked)]
    kinds = ("EXTNAME", "EXTTYPE", "HDUCLAS2")
    likely = [
        hdu
        for hdu in images
        if not any(NOT_SCIENCE.search(str(hdu.header.get(kind, "")).upper()) for kind in kinds)
    ]
    if len(images) == 1:
        return images
    if not likely:
        raise InputError(f"none of its images is named as science; give --hdu with one of {listed}")
    science = [hdu for hdu in likely if SCIENCE.fullmatch(hdu.name)] or likely
    if doubtful := [str(hdu.index) for hdu in likely if hdu not in science]:
        log.warning(
            "images %s are not named as science, and are left; --hdu picks them",
            ", ".join(doubtful),
        )
    return science


def word_sum(data: bytes, offset: int = 0) -> int:
    """The sum of the big-endian 32-bit words, for data that starts `offset` bytes into a unit."""
    data = bytes(offset % 4) + data
    return int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))


def folded(total: int) -> int:
    """As ones' complement adders would have left it."""
    return total and (total - 1) % 0xFFFFFFFF + 1


def failed_sum(file: BinaryIO, hdu: Hdu) -> str | None:
    """What is wrong, if anything. An output gets new sums, which must not vouch for that."""
    stated = str(hdu.header.get("DATASUM", "")).strip()
    if not (stated.isdecimal() or str(hdu.header.get("CHECKSUM", "")).strip()):
        return None
    file.seek(hdu.start)
    of_header, of_data = word_sum(file.read(hdu.data_start - hdu.start)), 0
    for start in range(hdu.data_start, end := padded(hdu.end), 1 << 22):
        of_data += word_sum(file.read(min(end - start, 1 << 22)))
    if stated.isdecimal() and folded(of_data) != int(stated):
        return f"image {hdu.index} fails its DATASUM, so its samples are corrupt"
    if "CHECKSUM" in hdu.header and folded(of_header + of_data) != 0xFFFFFFFF:
        return f"image {hdu.index} fails its CHECKSUM, so it was edited or is corrupt"
    return None


def checksum_text(total: int) -> str:
    """The 16 letters and digits that, in place of zeros, make a unit with this sum add up to -0."""
    columns = []
    for byte in (folded(total) ^ 0xFFFFFFFF).to_bytes(4):
        codes = [ord("0") + byte // 4] * 4
        codes[0] += byte % 4
        for n in (0, 2):
            while not bytes(codes[n : n + 2]).isalnum():
                codes[n : n + 2] = codes[n] + 1, codes[n + 1] - 1
        columns.append(codes)
    text = bytes(code for row in zip(*columns) for code in row).decode()
    return text[-1] + text[:-1]  # the value starts in the card's twelfth column


#: The names of a quality plane, the surest first.
QUALITIES = (
    re.compile(r"(GROUP)?DQ|QUAL(ITY)?"),
    re.compile(r"MASK|BPM|BADPIX\w*"),
    re.compile("FLAGS?"),
)
#: Hubble's pipelines use this bit for cosmic rays that are found after calibration.
USUAL_BITS = 4096
#: JWST's DO_NOT_USE, the one bit that its pipeline acts on, and its OUTLIER.
JWST_BITS = 1 | 16
#: Each kind of uncertainty, and the power of it that is the variance.
POWERS = {
    re.compile(r"VAR(IANCE)?|STAT"): 1,
    re.compile(r"ERR(ORS?|S)?|SIGMA|STD(DEV)?|UNCERT(AINTY)?"): 2,
    re.compile(r"IVAR|INVVAR"): -1,
}
#: Astropy's CCDData says which kind it has stored.
UTYPES = {"StdDevUncertainty": 2, "VarianceUncertainty": 1, "InverseVariance": -1}


def companion(
    science: Hdu, hdus: Sequence[Hdu], name: re.Pattern[str], may_be_constant: bool = False
) -> Hdu | None:
    """The image of that name with the same shape and version; or one named as CHIP1.DQ is."""
    stem = re.sub(r"SCI(ENCE)?$", "", science.name)
    for hdu in hdus:
        shape = hdu.shape if hdu.is_image else may_be_constant and hdu.constant_shape
        if hdu.index != science.index and shape == science.shape:
            is_own = hdu.header.get("EXTVER", 1) == science.header.get("EXTVER", 1)
            if is_own and name.fullmatch(hdu.name.removeprefix(stem).lstrip("._-")):
                return hdu
    return None


def quality_plane(science: Hdu, hdus: Sequence[Hdu]) -> Hdu | None:
    found = (companion(science, hdus, name, may_be_constant=True) for name in QUALITIES)
    return next(filter(None, found), None)


def conventional_bits(primary: Hdu, quality: Hdu | None) -> int:
    """What the file's own readers take for a pixel that is not to be trusted."""
    if quality is not None:
        header = quality.header
        # The Rubin Observatory names each bit of its masks.
        if named := [header[key] for key in ("MP_CR", "MP_INTRP") if key in header]:
            return sum(1 << int(bit) for bit in named)
        is_narrow = quality.is_image and header.get("ZBITPIX", header["BITPIX"]) == 8
        if is_narrow or not QUALITIES[0].search(quality.name):
            return 1
    return JWST_BITS if str(primary.header.get("TELESCOP")).upper() == "JWST" else USUAL_BITS


def uncertainty(science: Hdu, hdus: Sequence[Hdu]) -> tuple[Hdu, int] | None:
    for name, power in POWERS.items():
        if hdu := companion(science, hdus, name):
            return hdu, UTYPES.get(hdu.header.get("UTYPE"), power)
    return None


def as_variances(samples: Plane, power: int) -> Plane:
    with np.errstate(all="ignore"):
        return np.asarray(samples.astype(np.float64) ** power, np.float32)


def worthless(dtype: np.dtype, power: int) -> float:
    """The uncertainty that gives a sample no weight."""
    return 0 if power < 0 else np.inf if dtype.kind == "f" else np.iinfo(dtype).max
