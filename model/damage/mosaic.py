"""A photograph as a Bayer sensor would record it, and such a frame as a picture again."""

from collections.abc import Sequence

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


#: How much of a photograph's red, green and blue each letter of a mosaic sees. Any other sees all.
_FILTERS = {"R": (0.5, 0, 0), "G": (0, 0.9, 0), "B": (0, 0, 0.6), "I": (0.08, 0, 0)}
#: The knees of a companding curve, in 20-bit and in 12-bit steps.
_KNEES = (0, 1 << 11, 1 << 16, 1 << 20), (0, 2048, 3040, 4000)


def _light(photograph: Plane, rows: Sequence[str]) -> Plane:
    """Through a slightly soft lens and the colour filters of a mosaic."""
    from scipy import ndimage  # slow to import

    linear = ndimage.gaussian_filter((photograph / 255) ** 2.2, (0.7, 0.7, 0))
    tile = np.array([[_FILTERS.get(each, (0.3, 0.4, 0.2)) for each in row] for row in rows])
    y, x = np.indices(linear.shape[:2])
    return np.asarray((linear * tile[y % len(rows), x % len(rows[0])]).sum(axis=2))


def tiled_exposure(photograph: Plane, rows: Sequence[str], seed: int = 0) -> Plane:
    """As a 12-bit sensor with any mosaic, and 10,000 electrons at full scale, would record it."""
    random, light = np.random.default_rng(seed), _light(photograph, rows)
    electrons = random.poisson(10_000 * light) + random.normal(0, 3, light.shape)
    return np.asarray(np.rint(200 + 0.38 * electrons), np.uint16)


def wide_exposure(photograph: Plane, bits: int, companded: bool = False, seed: int = 0) -> Plane:
    """A Bayer frame whose light rises by nine stops from left to right, linear or in 12 bits."""
    light = _light(photograph, ("RG", "GB")) * 2 ** np.linspace(bits - 9, bits, photograph.shape[1])
    linear = (64 + np.random.default_rng(seed).normal(light, np.sqrt(light + 9))).clip(0)
    if companded:
        return np.asarray(np.rint(np.interp(linear / 2 ** (bits - 20), *_KNEES)), np.uint16)
    return np.asarray(np.rint(linear), np.uint32)
