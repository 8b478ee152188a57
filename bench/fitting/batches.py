"""Squares of drawn exposures, coded and filtered as far as `sensor` goes without its tables."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from unspeck.auto.clusters import quantile
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor import arithmetic
from unspeck.model.sensor.datapath import MOST_EAGERNESS, MOST_SHARPNESS
from unspeck.model.sensor.view import Codes, code_bits

from .exposures import BITS, SIDE, TOP, exposure

SQUARES, SQUARE = 15, 40
CROWDED = 11
#: A defect counts towards the eagerness if it is this many sigmas high.
PLAIN = 4


class Batch(NamedTuple):
    """Planes, then one number for each square. `care` is what harm costs beside a missed defect."""

    codes: Plane
    clean: Plane
    saturated: Plane
    green: Plane
    low: Plane
    high: Plane
    down: Plane
    across: Plane
    both: Plane
    top: Plane
    density: Plane
    sigma: Plane
    noise: Plane
    sharpness: Plane
    eagerness: Plane
    care: Plane


def _sharpness(clean: Plane, bayer: bool) -> int:
    """Thirds of an octave by which the finest detail passes the noise. Samples are in sigmas."""
    step = 1 + bayer
    down = clean[step:] - clean[:-step]
    # These are differences of four samples, so their sigma is 2.
    ratio = quantile(abs(down[:, step:] - down[:, :-step]), 0.98) / NormalDist(sigma=2).inv_cdf(
        0.99
    )
    return round(min(3 * float(np.log2(max(ratio, 1))), MOST_SHARPNESS))


def _eagerness(share: float) -> int:
    """One step for each doubling of the share of plain defects: 8 for one sample in 512."""
    return int(np.clip(np.rint(np.log2(max(share, 1e-9)) + 17), 0, MOST_EAGERNESS))


def _prepared(random: Generator, bayer: bool, stages: int) -> tuple[Plane, list[float]]:
    frame = exposure(random, bayer)
    well = TOP / frame.gain
    width = code_bits(12 if well < 20000 and random.random() < 0.7 else 16, stages)
    codes = Codes(BITS, width, int(frame.black - frame.read_noise**2 / frame.gain))
    damaged, clean = codes.encode(frame.damaged), codes.encode(frame.clean)
    sigma = 2 ** (width - 1) / well**0.5
    # Many sensors saturate short of full scale.
    saturated = (frame.damaged == TOP) & (random.random() < 0.75)
    green = np.indices(clean.shape).sum(axis=0) & 1
    low, high, _ = arithmetic.bounds(damaged, bayer, codes.known_bad)
    planes = np.stack([damaged, clean, saturated, green, low, high, *arithmetic.medians(damaged)])
    return planes.astype(np.int16), [
        codes.known_bad - 1,
        np.mean(damaged != clean),
        sigma,
        max(round(4 * np.log2(sigma)), 0),
        _sharpness(clean / sigma, bayer),
        _eagerness(np.mean(abs(damaged - clean) > PLAIN * sigma)),
        frame.care,
    ]


def _square(
    random: Generator, bayer: bool, planes: Plane, numbers: list[float]
) -> tuple[Plane, list[float]]:
    top, left = random.integers(-8, SIDE - SQUARE + 9, 2).clip(0, SIDE - SQUARE)
    square = planes[:, top : top + SQUARE, left : left + SQUARE]
    *same, sharpness, eagerness, care = numbers
    # A whole frame is not everywhere as sharp as this square.
    sharpness = np.rint(sharpness + random.normal(0, 0.3 + 0.3 * min(sharpness, 4)))
    if random.random() < 0.04:
        sharpness = int(random.integers(MOST_SHARPNESS + 1))
    # Rare defects are drawn as common ones, with harm counted that much more dearly.
    rarer = min(random.choice((0, 0, 0, 0, 1, 1, 2, 2, 3, 5, 8)), eagerness)
    if eagerness >= CROWDED and random.random() < 0.85:
        rarer = 0
    guessed = np.clip(eagerness - rarer + random.choice((-1, 0, 0, 0, 1)), 0, MOST_EAGERNESS)
    care *= (2 if bayer else 1.8) ** rarer
    return square, [*same, np.clip(sharpness, 0, MOST_SHARPNESS), guessed, care]


def batches(random: Generator, bayer: bool, stages: int, frames: int) -> Iterator[Batch]:
    """Endless batches from a pool of `frames`, in which one is drawn anew for every third."""
    pool = [_prepared(random, bayer, stages) for _ in range(min(frames, 500))]
    while True:
        pool = [*pool[-frames:], _prepared(random, bayer, stages)]
        for picked in random.integers(len(pool), size=(3, SQUARES)):
            drawn = [_square(random, bayer, *pool[n]) for n in picked]
            planes, numbers = (np.array(each, np.float32) for each in zip(*drawn))
            yield Batch(*planes.swapaxes(0, 1), *numbers.T[..., None, None])
