"""Reading FITS. Each plane of each science image is a page."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor.datapath import COLOUR_ORDERS

from .fits_hdus import (
    DTYPES,
    Hdu,
    as_variances,
    chosen,
    failed_sum,
    hdus_in,
    opened,
    quality_plane,
    uncertainty,
)
from .picture import Metadata, Picture, native
from .reading import ReadOptions


@dataclass(frozen=True)
class FitsSource:
    path: Path
    hdu: Hdu
    #: The plane before BZERO and BSCALE.
    stored: Plane
    #: Some science image of the file has one.
    has_quality_plane: bool = False


def _scaling(hdu: Hdu) -> tuple[float, float]:
    return hdu.header.get("BSCALE", 1), hdu.header.get("BZERO", 0)


def other_sign(samples: Plane) -> Plane:
    """Unsigned integers as signed, or back, as BZERO moves them."""
    kind, size = "ui"[samples.dtype.kind == "u"], samples.itemsize
    top_bit = np.array(1 << 8 * size - 1, f"u{size}").view(samples.dtype)
    return (samples ^ top_bit).view(f"{kind}{size}")


def sign_offset(stored: np.dtype[np.generic]) -> int | None:
    """The BZERO that only changes a stored type's sign."""
    return {"i": 1 << 8 * stored.itemsize - 1, "u": -128}.get(stored.kind)


def samples_of(stored: Plane, hdu: Hdu) -> Plane:
    scale, zero = _scaling(hdu)
    if (scale, zero) == (1, 0):
        return stored
    if (scale, zero) == (1, sign_offset(stored.dtype)):
        return other_sign(stored)
    return stored * np.float64(scale) + zero


def stored_for(samples: Plane, source: FitsSource) -> Plane:
    """The plane to store. A sample that is unchanged keeps its bits."""
    (scale, zero), stored = _scaling(source.hdu), source.stored
    if (scale, zero) == (1, 0):
        return samples
    if samples.dtype.kind != "f":
        return other_sign(samples)
    changed, stored = samples != samples_of(stored, source.hdu), stored.copy()
    values = (samples[changed] - zero) / scale
    if stored.dtype.kind != "f":
        values = np.rint(values).clip(np.iinfo(stored.dtype).min, np.iinfo(stored.dtype).max)
    stored[changed] = values
    return stored


def _no_data_value(hdu: Hdu, blank: object) -> float | None:
    bitpix = hdu.header.get("ZBITPIX", hdu.header["BITPIX"])
    if not isinstance(blank, int) or bitpix < 0:
        return None
    scale, zero = _scaling(hdu)
    return blank * scale + zero


def _colour_order(height: int, *headers: fits.Header) -> str | None:
    for header in headers:
        if (pattern := str(header.get("BAYERPAT", "")).lower()) in COLOUR_ORDERS:
            shift = [int(header.get(name, 0)) for name in ("YBAYROFF", "XBAYROFF")]
            # The pattern describes the top of the picture, which such a file stores last.
            orders = (str(each["ROWORDER"]).upper() for each in headers if "ROWORDER" in each)
            shift[0] += (height - 1) * (next(orders, "") == "BOTTOM-UP")
            return "".join(np.roll(np.reshape(list(pattern), (2, 2)), shift, (0, 1)).ravel())
    return None


def _number(names: tuple[str, ...], *headers: fits.Header) -> float | None:
    values = (header.get(name) for name in names for header in headers)
    return next((float(v) for v in values if type(v) in (int, float) and 1e-9 < v < 1e9), None)


def _stated_noise(*headers: fits.Header) -> dict[str, Any]:
    is_in_electrons = str(headers[0].get("BUNIT", "")).lower() in ("electron", "electrons", "e-")
    return {
        "gain": 1.0 if is_in_electrons else _number(("EGAIN", "GAIN"), *headers),
        "read_noise": _number(("RDNOISE", "READNOIS", "RON"), *headers),
    }


def _variances(path: Path, science: Hdu, hdus: list[Hdu]) -> Iterator[Plane | None]:
    if found := uncertainty(science, hdus):
        with opened(path) as file:
            for stored in planes_of(path, file, found[0]):
                yield as_variances(samples_of(stored, found[0]), found[1])
    yield from repeat(None)


def planes_of(path: Path, file: BinaryIO, hdu: Hdu) -> Iterator[Plane]:
    *stack, height, width = hdu.shape
    if hdu.is_compressed:
        with fits.open(path, memmap=False, do_not_scale_image_data=True) as units:
            yield from native(units[hdu.index].data).reshape(-1, height, width)
        return
    dtype = np.dtype(DTYPES[hdu.header["BITPIX"]])
    file.seek(hdu.data_start)
    for _ in range(math.prod(stack)):
        data = file.read(height * width * dtype.itemsize)
        yield native(np.frombuffer(data, dtype).reshape(height, width))


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with opened(path) as file:
        hdus = []
        for hdu in hdus_in(file):
            hdus.append(hdu)
            if hdu.is_image:
                # A compressed cube is held whole.
                rows = math.prod(hdu.shape[:-1]) if hdu.is_compressed else hdu.shape[-2]
                options.check_size(hdu.shape[-1], rows)
        science = chosen(hdus, options.datasets)
        has_quality = any(quality_plane(each, hdus) for each in science)
        for number, hdu in enumerate(science):
            quality, errors = quality_plane(hdu, hdus), uncertainty(hdu, hdus)
            rewritten = filter(None, (hdu, quality, errors and errors[0]))
            failed = "; ".join(filter(None, (failed_sum(file, each) for each in rewritten)))
            damage = options.damaged(failed) if failed else None
            if _scaling(hdu)[0] == 0:
                raise InputError("its BSCALE is 0, so its samples mean nothing; repair the header")
            cfa = (
                _colour_order(hdu.shape[-2], hdu.header, hdus[0].header)
                if len(hdu.shape) == 2 or hdu.shape[-3] != 3
                else None
            )
            blank = hdu.header.get("ZBLANK", hdu.header.get("BLANK"))
            metadata = Metadata(no_data_value=_no_data_value(hdu, blank), damage=damage)
            noise = _stated_noise(hdu.header, hdus[0].header)
            for stored, variances in zip(planes_of(path, file, hdu), _variances(path, hdu, hdus)):
                undefined = np.isnan(stored) if stored.dtype.kind == "f" else stored == blank
                undefined = undefined if undefined.any() else None
                source = FitsSource(path, hdu, stored, has_quality)
                samples = samples_of(stored, hdu)
                yield Picture(
                    samples,
                    metadata=metadata,
                    source=source,
                    cfa=cfa,
                    no_data=undefined,
                    series=number,
                    variances=variances,
                    **noise,
                )
