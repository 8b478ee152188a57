"""A photograph as a Bayer sensor would record it, and such a frame as a picture again."""

import numpy as np

from ..operators.windows import Plane, window
from ..options import top_of

GAMMA = 2.2
#: How strongly red, green and blue pixels answer white light.
RESPONSE = np.array([0.55, 1, 0.45])


def _colours(shape: tuple[int, ...], cfa: str) -> Plane:
    cell = np.reshape(["rgb".index(letter) for letter in cfa], (2, 2))
    return cell[np.ix_(np.arange(shape[0]) % 2, np.arange(shape[1]) % 2)]


def exposed(
    photograph: Plane, *, bits: int, black: int, electrons: int, cfa: str = "rggb", seed: int = 0
) -> Plane:
    """An 8-bit RGB picture as raw samples, with the noise of `electrons` at full scale."""
    random, colours = np.random.default_rng(seed), _colours(photograph.shape, cfa)
    light = np.take_along_axis((photograph / 255) ** GAMMA * RESPONSE, colours[..., None], 2)
    charge = random.poisson(light[..., 0] * electrons) + random.normal(0, 3, colours.shape)
    samples = black + charge * (top_of(bits) - black) / electrons
    return np.rint(samples).clip(0, top_of(bits)).astype(np.uint16)


def developed(mosaic: Plane, *, bits: int, black: int, cfa: str = "rggb") -> Plane:
    """An 8-bit RGB picture, each colour filled in from its nearest samples."""
    colours, signal = _colours(mosaic.shape, cfa), (mosaic - float(black)) / (top_of(bits) - black)
    planes = []
    for colour, response in enumerate(RESPONSE):
        own = colours == colour
        total, count = (sum(window(each, 3, "reflect")) for each in (signal * own, own * 1))
        planes.append(np.where(own, signal, total / count) / response)
    return np.rint(255 * np.dstack(planes).clip(0, 1) ** (1 / GAMMA)).astype(np.uint8)
