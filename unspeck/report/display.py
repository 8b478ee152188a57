"""Pictures as a browser can show them: 8 bits, upright, in a data address."""

import base64
from dataclasses import dataclass
from typing import Self

import imagecodecs
import numpy as np

from unspeck.files import Picture
from unspeck.model.operators.windows import Plane
from unspeck.model.registry import FILTERS


def upright(array: Plane, orientation: int) -> Plane:
    """Turn an array as Exif's orientation, from 1 to 8, says."""
    if orientation > 4:
        array = array.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        array = array[:, ::-1]
    return array[::-1] if orientation in (3, 4, 7, 8) else array


@dataclass(frozen=True)
class Display:
    """Shows levels from `black` to `white`."""

    black: int
    white: int
    cmyk: bool
    orientation: int

    @classmethod
    def suiting(cls, picture: Picture, values: Plane) -> Self:
        """Deep pictures often use little of their range, so they are stretched, hits aside."""
        black, white = 0, 255
        if picture.samples.dtype != np.uint8 or values.dtype != np.uint8:
            smooth = FILTERS["median"].apply(values).picture
            black, white = map(int, np.percentile(smooth, (0.1, 99.9)))
            if black == white:
                black, white = int(values.min()), max(int(values.max()), black + 1)
        return cls(black, white, picture.cmyk, picture.metadata.orientation)

    def _tones(self, values: Plane) -> Plane:
        share = (np.atleast_3d(values).astype(np.float32) - self.black) / (self.white - self.black)
        share = share.clip(0, 1)
        if self.cmyk:
            share = (1 - share[..., :3]) * (1 - share[..., 3:])
        elif share.shape[2] != 3:
            share = share.mean(axis=2, keepdims=True)
        return np.rint(share * 255).astype(np.uint8)

    def address(self, values: Plane, only: Plane | None = None) -> str:
        """A PNG of the levels; with `only`, one that is transparent at all other pixels."""
        tones = self._tones(values)
        if only is not None:
            tones = np.dstack([tones * only[..., None], only * np.uint8(255)])
        # Prediction pays on a photograph, but only spreads scattered pixels about.
        rows = imagecodecs.PNG.FILTER.NONE if only is not None and only.mean() < 0.7 else None
        png = imagecodecs.png_encode(upright(tones, self.orientation).copy(), filter=rows)
        return "data:image/png;base64," + base64.b64encode(png).decode()
