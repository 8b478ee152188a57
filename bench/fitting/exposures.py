"""Seeded frames from a drawn sensor: a scene, its noise, and the defects on top."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from unspeck.model.damage.shapes import log_uniform, particle_track, scattered
from unspeck.model.operators.windows import Plane

from . import light

BITS, SIDE = 16, 96
TOP = (1 << BITS) - 1
CARE = {"stars": 1.5, "sharp": 0.45, "soft": 0.8, "spectrum": 0.4}


class Exposure(NamedTuple):
    """An RGGB or grey frame, and what software would estimate of its sensor, errors included."""

    clean: Plane
    damaged: Plane
    black: float
    gain: float
    read_noise: float
    #: How much dearer harm is here than elsewhere: a star's flux is somebody's measurement.
    care: float


def _scene(random: Generator, bayer: bool) -> tuple[str, Plane]:
    kinds = ("sharp", "soft", "shapes", "stars", "spectrum", "sky")
    shares = (0.62, 0.09, 0.08, 0.06, 0.02, 0.13) if bayer else (0.1, 0.32, 0.07, 0.26, 0.21, 0.04)
    kind = str(random.choice(kinds, p=shares))
    if kind in ("sharp", "soft"):
        return kind, light.photograph(random, SIDE, random.uniform(0.6, 1.4) * (kind == "soft"))
    if kind == "stars":
        return kind, light.stars(random, SIDE, float(log_uniform(random, 1.4 + bayer / 2, 4.5)))
    if kind == "spectrum":
        return kind, light.spectrum(random, SIDE, random.uniform(2.2, 5))
    if kind == "shapes":
        return kind, light.shapes(random, SIDE)
    return kind, light.sky(random, SIDE) * log_uniform(random, 0.002, 0.6)


def _mosaic(random: Generator, scene: Plane) -> Plane:
    balanced = scene * (random.uniform(0.4, 0.9), 1, random.uniform(0.35, 0.9))
    colours = np.tile([[0, 1], [1, 2]], (SIDE // 2, SIDE // 2))
    return np.take_along_axis(balanced, colours[..., None], 2)[..., 0]


def _hot_and_weak(random: Generator, signal: Plane, least: float) -> None:
    count = int(signal.size * log_uniform(random, 0.002, 0.012))
    places = scattered(random, signal.shape, count, random.choice((0.03, 0.1, 0.3)))
    count = len(places[0])
    weak = signal[places] * random.uniform(-0.1, 0.6, count).clip(0)
    hot = signal[places] + log_uniform(random, least, TOP, count)
    signal[places] = np.where(random.random(count) < random.choice((0.1, 0.3, 0.4)), weak, hot)


def _radiation(random: Generator, signal: Plane, sigma: float) -> None:
    """Many warm pixels, and ever fewer hot ones, as in a CCD that has been in a beam."""
    count = int(signal.size * log_uniform(random, 0.02, 0.08))
    places = scattered(random, signal.shape, count, random.uniform(0.05, 0.4))
    strength = np.exp(random.gamma(1.6, 0.8, len(places[0])))
    least = sigma * log_uniform(random, 0.6, 2.4)
    signal[places] += least * strength
    for centre in random.integers(0, SIDE, (random.integers(5), 2)):  # a cascade from one collision
        away = np.rint(random.normal(0, random.uniform(0.6, 1.6), (random.integers(4, 16), 2)))
        strength = log_uniform(random, 0.3, 1.5, len(away)) * np.exp(-np.hypot(*away.T))
        places = tuple((centre + away.astype(int)).clip(0, SIDE - 1).T)
        signal[places] += least * log_uniform(random, 10, 150) * strength


def _hits(random: Generator, signal: Plane, sigma: float, long: bool, bayer: bool) -> None:
    diffusion = random.uniform(0.3, 0.5) * (random.random() < (0.15 if bayer or not long else 0.7))
    for _ in range(random.integers(1, 5) if long else random.integers(4, 25)):
        length = random.uniform(10, 90) if long else float(log_uniform(random, 0.5, 14))
        shares = (0.3, 0.3, 0.4) if bayer and long else (0.6, 0.2, 0.2)
        width = 1 if diffusion else int(random.choice((1, 2, 3), p=shares))
        *places, charges = particle_track(
            random, signal.shape, length, width=width, diffusion=diffusion
        )
        signal[tuple(places)] += charges * sigma * log_uniform(random, 10 * width, 1000)


def _clusters(random: Generator, signal: Plane, large: bool) -> None:
    for _ in range(random.integers(2, 7) * (1 + large)):
        (top, left), (tall, wide) = random.integers(0, SIDE - 1, 2), random.integers(2, 5, 2)
        if large and random.random() < 0.4:
            tall = wide = 4
        block = signal[top : top + tall, left : left + wide]
        hit = random.random(block.shape) < random.choice((0.7, 1, 1))
        uneven = random.uniform(random.choice((0.5, 1)), 1, block.shape)
        hot = block + uneven * log_uniform(random, TOP / 10, TOP)
        block[hit] = np.broadcast_arrays(TOP, -TOP / 100, hot)[
            random.choice((0, int(large), 1, 2))
        ][hit]


def exposure(random: Generator, bayer: bool) -> Exposure:
    kind, scene = _scene(random, bayer)
    scene = _mosaic(random, scene) if bayer else scene.mean(axis=2)
    well = log_uniform(random, 600, 40000) if bayer else log_uniform(random, 4000, 130000)
    if not bayer and kind in ("sharp", "soft") and random.random() < 0.7:
        scene = (scene + random.uniform(0, 0.08)) * log_uniform(random, 0.1, 0.6)
    gain = float(TOP / well)
    black, read_noise = random.uniform(0, 0.04) * TOP, gain * log_uniform(random, 1, 8)
    signal = gain * random.poisson(scene * well) + random.normal(0, read_noise, scene.shape)
    clean = np.rint(signal + black).clip(0, TOP)

    signal = clean - black
    sigma = float(np.sqrt(gain * max(np.median(signal), 0) + read_noise**2))
    textured = kind in ("sharp", "shapes")
    shares = {
        "sharp": (0.93, 0.03, 0.04, 0) if bayer else (0.65, 0.25, 0.1, 0),
        "soft": (0.5, 0.15, 0.1, 0.25) if bayer else (0.15, 0.7, 0.1, 0.05),
        "shapes": (0.7, 0.2, 0.1, 0),
        "stars": (0.15, 0.1, 0.6, 0.15),
        "spectrum": (0.05, 0.05, 0.2, 0.7),
        "sky": (0.2, 0.05, 0.1, 0.65) if bayer else (0.2, 0.2, 0.3, 0.3),
    }[kind]
    damage = random.choice(4, p=shares)
    if damage == 0:
        _hot_and_weak(random, signal, min(TOP * log_uniform(random, 0.008, 0.03), 12 * sigma))
    elif damage == 1:
        _radiation(random, signal, sigma)
    else:
        _hits(random, signal, sigma, damage == 3, bayer)
    if random.random() < (0.06 if textured else 0.5 if bayer else 0.15):
        _clusters(random, signal, large=bayer and not textured)
    damaged = np.rint(signal + black).clip(0, TOP)

    if random.random() < 0.3:  # a frame with no shadows does not show its black level
        level = float(np.median(clean))
        guess = random.uniform(0, np.percentile(clean, 1))
        gain, black = sigma**2 / max(level - guess, sigma), guess
    error = np.exp(random.normal(0.14 if textured else 0.03, 0.09))
    frames = clean.astype(np.int32), damaged.astype(np.int32)
    return Exposure(*frames, black, gain * error**2, read_noise * error, CARE.get(kind, 0.6))
