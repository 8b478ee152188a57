"""The images that go with a FITS science image: its variance, and its data quality."""

import re
from collections.abc import Sequence

import numpy as np

from unspeck.model.operators.windows import Plane

from .fits_hdus import Hdu

QUALITY = re.compile(r"DQ|QUAL(ITY)?")
#: Each kind of uncertainty, and the power of it that is the variance.
POWERS = {
    re.compile(r"VAR(IANCE)?|STAT"): 1,
    re.compile(r"ERR(ORS?|S)?|SIGMA|STD(DEV)?|UNCERT(AINTY)?"): 2,
    re.compile(r"IVAR|INVVAR"): -1,
}
#: Astropy's CCDData says which kind it has stored.
UTYPES = {"StdDevUncertainty": 2, "VarianceUncertainty": 1, "InverseVariance": -1}


def companion(science: Hdu, hdus: Sequence[Hdu], name: re.Pattern[str]) -> Hdu | None:
    """The image of that name with the same shape and version; or one named as CHIP1.DQ is."""
    stem = re.sub(r"SCI(ENCE)?$", "", science.name)
    for hdu in hdus:
        if hdu.is_image and hdu.index != science.index and hdu.shape == science.shape:
            is_own = hdu.header.get("EXTVER", 1) == science.header.get("EXTVER", 1)
            if is_own and name.fullmatch(hdu.name.removeprefix(stem).lstrip("._-")):
                return hdu
    return None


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
