"""Scenes as the light that falls on a sensor, with 1 for full scale. Colour scenes are RGB."""

import os
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage
from skimage import data

from unspeck.model.damage.shapes import log_uniform
from unspeck.model.operators.windows import Plane

from .pictures import leaves, panes, printed_page


@cache
def photographs() -> list[Plane]:
    """The training photographs, and a few of scikit-image's."""
    folder = Path(os.environ.get("UNSPECK_DATA", "")) / "train" / "photos"
    found = [np.asarray(Image.open(path).convert("RGB")) for path in sorted(folder.glob("*.png"))]
    if not found:
        raise SystemExit("set UNSPECK_DATA to the folder that holds train/photos")
    return [*found, data.stereo_motorcycle()[0], data.astronaut(), data.rocket()]


def _linear(coded: Plane) -> Plane:
    return (np.clip(coded, 0, None) / np.float32(255)) ** 2.2


def _tint(random: Generator, vivid: float) -> Plane:
    tint = np.exp(random.normal(0, vivid, 3))
    return tint / tint.max()


def photograph(random: Generator, side: int, blur: float) -> Plane:
    whole = photographs()[random.integers(len(photographs()))]
    span = int(side * random.choice((1, 1, 1, 1.25, 1.6)))
    top, left = (random.integers(0, length - span + 1) for length in whole.shape[:2])
    square = Image.fromarray(whole[top : top + span, left : left + span])
    coded = np.asarray(square.resize((side, side), Image.Resampling.LANCZOS), np.float32)
    if random.random() < 0.3:
        grey = coded.mean(axis=2, keepdims=True)
        coded = (grey + (coded - grey) * random.uniform(1, 2))[..., random.permutation(3)]
    light = _linear(np.rot90(coded, int(random.integers(4)))[:, :: random.choice((1, -1))])
    return ndimage.gaussian_filter(light, (blur, blur, 0)) * log_uniform(random, 0.5, 1.7)


def shapes(random: Generator, side: int) -> Plane:
    """Hard edges and corners in vivid colours: charts, print, and the gaps of a detector."""
    style = random.random()
    if style < 0.35:
        layers = [leaves(random, side) for _ in range(2)]
        first, second = (_linear(layer)[..., None] * _tint(random, 1) for layer in layers)
        return (first + second) * 0.7
    if style < 0.5:
        page = ndimage.gaussian_filter(_linear(printed_page(random, side, True)), 0.6)
        page = page if random.random() < 0.5 else 1 - page
        return (page[..., None] + 0.04) * _tint(random, 0.5) * log_uniform(random, 0.2, 1.5)
    light = _linear(panes(random, side))[..., None] * _tint(random, 0.7)
    for _ in range(random.integers(2, 14)):
        (top, left), (tall, wide) = random.integers(-4, side, 2), random.integers(6, 30, 2)
        colour = _tint(random, 1.5) * log_uniform(random, 0.01, 2)
        light[max(top, 0) : top + tall, max(left, 0) : left + wide] = colour
    blur = random.choice((0, 0.4, 0.7))
    return ndimage.gaussian_filter(light, (blur, blur, 0))


def sky(random: Generator, side: int) -> Plane:
    """A smooth background, from a gentle slope to rolling hills."""
    hills = ndimage.zoom(random.normal(0, 1, (random.integers(2, 9),) * 2), 64, order=1)
    hills = ndimage.gaussian_filter(hills[:side, :side], 6)
    return np.exp(hills * random.choice((0.03, 0.2, 0.8)))[..., None] * _tint(random, 0.2)


def stars(random: Generator, side: int, fwhm: float) -> Plane:
    """Stars or diffraction peaks, from the faintest to far past saturation."""
    level = log_uniform(random, 0.002, 0.06)
    light = sky(random, side) * level
    down, right = np.mgrid[:side, :side].astype(np.float32)
    wings, stretch = random.choice((0, 0, 3)), random.choice((1, 1, random.uniform(1, 1.4)))
    brightest = random.choice((2, 2, 8, 40))
    for _ in range(int(side * side * log_uniform(random, 0.0005, 0.004))):
        y, x = down - random.uniform(0, side), (right - random.uniform(0, side)) / stretch
        away = (y * y + x * x) / (fwhm * random.choice((1, 1, 1, 1, 1, 1, 1.3, 2.5)) / 2) ** 2
        profile = (1 + away * (2 ** (1 / wings) - 1)) ** -wings if wings else 0.5**away
        light += (profile * log_uniform(random, level / 8, brightest))[..., None] * _tint(
            random, 0.2
        )
    return np.rot90(light, int(random.integers(2)))


def spectrum(random: Generator, side: int, fwhm: float) -> Plane:
    """A spectrograph's lines, and the traces that cross them."""
    level = log_uniform(random, 0.001, 0.03)
    light = sky(random, side) * level
    down, right = np.mgrid[:side, :side].astype(np.float32)
    lean = random.choice((0, 0, 0.03, 0.4)) * random.normal()
    for count, across in ((random.integers(2, 9), right + lean * down), (random.integers(3), down)):
        for _ in range(count):
            away = (across - random.uniform(0, side)) / np.hypot(1, lean) / (fwhm / 2)
            light += (0.5 ** (away * away) * level * log_uniform(random, 0.3, 50))[..., None]
    return np.rot90(light, int(random.integers(2)))
