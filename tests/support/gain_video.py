"""Bayer video whose gain jumps."""

import numpy as np

from bench import sensor_cores

LOW_GAIN, HIGH_GAIN = 16000, 1000


def shot(electrons, seed, photograph="chelsea", shape=(96, 160)):
    return sensor_cores.shot(photograph, electrons, seed, shape)


def eventful(shape=(32, 64)):
    """Gains up and down, with a cut, a black frame and a saturated one."""
    gains = [LOW_GAIN] * 2 + [HIGH_GAIN] * 6 + [60] * 6 + [10**6] * 15
    frames = [shot(e, n, "coffee" if n > 5 else "chelsea", shape)[1] for n, e in enumerate(gains)]
    frames[3:3] = [np.full(shape, level, np.uint16) for level in (64, 4095, 2000)]
    frames.insert(7, np.random.default_rng(0).integers(64, 70, shape, np.uint16))
    return frames
