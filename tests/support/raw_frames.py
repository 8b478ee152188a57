"""Small frames as sensors give them."""

import numpy as np
from skimage import data

from unspeck.model.damage.mosaic import exposed


def mosaic(cfa="rggb", bits=12, black=64):
    return exposed(data.chelsea()[40:232, 100:324], bits=bits, black=black, electrons=6000, cfa=cfa)


def slope(shape=(96, 112), bayer=False, seed=0):
    y, x = np.indices(shape)
    light = 600 + 5 * x + 150 * np.sin(y / 15)
    if bayer:
        light = light * np.where((x + y) % 2, 1, np.where(y % 2, 0.4, 0.6))
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def star_field(fwhm, seed=0):
    """The frame, and a box around each of its stars, of which the brightest are saturated."""
    random, (y, x) = np.random.default_rng(seed), np.indices((200, 200))
    light, boxes = np.full(y.shape, 800.0), []
    for top, left in np.ndindex(10, 10):
        down, right = 20 * np.array([top, left]) + 10 + random.uniform(-0.5, 0.5, 2)
        peak = np.exp(random.uniform(np.log(400), np.log(200_000)))
        light += peak * 0.5 ** (((y - down) ** 2 + (x - right) ** 2) / (fwhm / 2) ** 2)
        boxes.append(np.s_[20 * top + 4 : 20 * top + 17, 20 * left + 4 : 20 * left + 17])
    return random.poisson(light).clip(0, 65535).astype(np.uint16), boxes
