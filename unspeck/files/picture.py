"""A picture as the filters see it, with all that is needed to store it as it came."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .palette import Palette

UPRIGHT = 1


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """What carries over from one format to another. `orientation` is TIFF's and Exif's 1 to 8."""

    profile: bytes | None = None
    dpi: tuple[float, float] | None = None
    orientation: int = UPRIGHT
    exif: bytes | None = None
    #: What was done to the picture, for a format that keeps a record.
    history: tuple[str, ...] = ()
    #: The sample that the file declares to stand for no data.
    no_data_value: float | None = None
    #: The record of a check that the file failed, which any output must carry.
    damage: str | None = None


class Quality(NamedTuple):
    """What to record in a file's own quality plane: `bits` at the pixels that are `marked`.

    With `bits` of 0, the plane's own convention gives them. If `corrected` is given, those pixels
    get an infinite variance, and a file with no quality plane gets one.
    """

    bits: int
    marked: Plane
    corrected: Plane | None = None


class Chroma(NamedTuple):
    """The Cb and Cr of a picture whose samples are its luma.

    `step` is the rows and columns of pixels that share a sample. `coefficients` are the shares of
    red, green and blue in luma, and `reference` has the black and the white of each plane.
    """

    planes: tuple[Plane, ...]
    step: tuple[int, int]
    coefficients: tuple[float, ...]
    reference: tuple[float, ...]

    def as_rgb(self, luma: Plane) -> Plane:
        """As section 21 of TIFF 6.0 defines it."""
        (down, across), (height, width) = self.step, luma.shape
        full = (each.repeat(down, 0).repeat(across, 1)[:height, :width] for each in self.planes)
        ends = zip(self.reference[::2], self.reference[1::2], (255, 127, 127))
        y, cb, cr = (
            (plane.astype(np.float32) - black) * span / (white - black)
            for plane, (black, white, span) in zip((luma, *full), ends)
        )
        of_red, of_green, of_blue = self.coefficients
        red, blue = y + cr * (2 - 2 * of_red), y + cb * (2 - 2 * of_blue)
        green = (y - of_red * red - of_blue * blue) / of_green
        return np.dstack([red, green, blue]).round().clip(0, 255).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Picture:
    """One page of a file.

    Parameters
    ----------
    samples
        Shape (height, width) or (height, width, channels), in native byte order and without alpha.
        A palette is looked up, fewer than 8 bits are stretched to 8, and in grey 0 is black.
    alpha
        Shape (height, width, count): alpha and any other channels that are not colour.
    maxval
        The file's value for white, where that is less than the dtype can hold.
    bayer
        The file says that the samples are a 2x2 colour mosaic.
    cfa, black
        Bayer's colour order or another mosaic's rows, and the black level, if the file gives them.
    no_data
        The pixels that the file marks as undefined, or as no part of a picture.
    series
        Differs between pages of a file that are not one sequence, such as those of two datasets.
    gain, read_noise, variances
        The noise, as far as the file states it: electrons for each unit, electrons, and a plane.
    quality
        What to record of the cleaning, in a format that has planes for it.
    chroma
        Set if the file stores YCbCr, of which `samples` is then the luma.
    source
        Whatever else the reader kept for the writer of the same format.
    """

    samples: Plane
    alpha: Plane | None = None
    premultiplied: bool = False
    cmyk: bool = False
    maxval: int | None = None
    palette: Palette | None = None
    metadata: Metadata = field(default_factory=Metadata)
    source: object = None
    bayer: bool = False
    cfa: str | None = None
    black: int | None = None
    no_data: Plane | None = None
    series: int | str | None = None
    gain: float | None = None
    read_noise: float | None = None
    variances: Plane | None = None
    quality: Quality | None = None
    chroma: Chroma | None = None

    @classmethod
    def from_array(cls, array: Plane) -> Self:
        if array.ndim not in (2, 3) or array.size == 0:
            raise InputError(
                "a picture has shape (height, width) or (height, width, channels), "
                f"at least 1x1, not {array.shape}"
            )
        return cls(native(array))

    @property
    def bits(self) -> int | None:
        """The sample width, from 8 to 16; None for signed, float and wider samples."""
        if self.samples.dtype not in (np.uint8, np.uint16):
            return None
        return max(self.maxval.bit_length(), 8) if self.maxval else self.samples.itemsize * 8

    @property
    def channels(self) -> int:
        return np.atleast_3d(self.samples).shape[2]

    @property
    def transparent(self) -> Plane | None:
        """The pixels whose colour is never shown, if there are both such pixels and others."""
        if self.alpha is None:
            return None
        hidden: Plane = self.alpha[..., 0] == 0
        return hidden if hidden.any() and not hidden.all() else None

    def with_samples(self, samples: Plane) -> Self:
        """The same page with other samples of the same shape and dtype."""
        if (samples.shape, samples.dtype) != (self.samples.shape, self.samples.dtype):
            raise InputError(
                f"the picture needs {self.samples.dtype} samples of shape {self.samples.shape}, "
                f"not {samples.dtype} of shape {samples.shape}"
            )
        if self.premultiplied and self.alpha is not None and samples.dtype.kind != "f":
            # A colour raised above its alpha would glow when composited. Floats may well pass it.
            ceiling = np.fmax(np.atleast_3d(self.samples), self.alpha[..., :1])
            samples = np.minimum(samples, ceiling.reshape(samples.shape))
        return replace(self, samples=samples)

    def without_chroma(self) -> Self:
        """The same page, in RGB if it was YCbCr."""
        if self.chroma is None:
            return self
        return replace(self, samples=self.chroma.as_rgb(self.samples), chroma=None, source=None)

    def interleaved(self) -> Plane:
        """The colour channels and then the others, in one array."""
        return self.samples if self.alpha is None else np.dstack([self.samples, self.alpha])


def native(array: Plane) -> Plane:
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def split_alpha(stored: Plane, colours: int) -> tuple[Plane, Plane | None]:
    """Part an array into its first `colours` channels and the rest."""
    stored = np.atleast_3d(stored)
    samples = stored[..., 0] if colours == 1 else stored[..., :colours]
    return samples, stored[..., colours:] if stored.shape[2] > colours else None
