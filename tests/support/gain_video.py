"""Bayer video whose gain jumps."""

import numpy as np
from skimage import data

import unspeck
from unspeck.model.damage.mosaic import exposed

LOW_GAIN, HIGH_GAIN = 16000, 1000


def shot(electrons, seed, photograph="chelsea", shape=(96, 160)):
    """A frame of a slow pan, clean and with hot pixels."""
    scene = getattr(data, photograph)()[seed % 9 :, 60 + seed % 7 :][: shape[0], : shape[1]]
    clean = exposed(scene, bits=12, black=64, electrons=electrons, seed=seed)
    return clean, unspeck.damage(clean, "hot-pixels", 0.002, seed, bits=12).picture


def eventful(shape=(32, 64)):
    """Gains up and down, with a cut, a black frame and a saturated one."""
    gains = [LOW_GAIN] * 2 + [HIGH_GAIN] * 6 + [60] * 6 + [10**6] * 15
    frames = [shot(e, n, "coffee" if n > 5 else "chelsea", shape)[1] for n, e in enumerate(gains)]
    frames[3:3] = [np.full(shape, level, np.uint16) for level in (64, 4095)]
    return frames
