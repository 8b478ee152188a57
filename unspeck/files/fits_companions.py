"""The images that go with a FITS science image: its variance, and its data quality."""

import re
from collections.abc import Sequence

import numpy as np

from unspeck.model.operators.windows import Plane

from .fits_hdus import Hdu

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
