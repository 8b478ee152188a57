"""Seeded frames from a drawn sensor: a scene's light, its noise and its defects, in batches."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage
from skimage import data

from unspeck.auto.clusters import quantile
from unspeck.model.damage.shapes import log_uniform, particle_track, scattered
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor import arithmetic
from unspeck.model.sensor.datapath import MAX_EAGERNESS, MAX_SHARPNESS
from unspeck.model.sensor.view import Codes, code_bits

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
        return kind, photograph(random, SIDE, random.uniform(0.6, 1.4) * (kind == "soft"))
    if kind == "stars":
        return kind, stars(random, SIDE, float(log_uniform(random, 1.4 + bayer / 2, 4.5)))
    if kind == "spectrum":
        return kind, spectrum(random, SIDE, random.uniform(2.2, 5))
    if kind == "shapes":
        return kind, shapes(random, SIDE)
    return kind, sky(random, SIDE) * log_uniform(random, 0.002, 0.6)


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
    return round(min(3 * float(np.log2(max(ratio, 1))), MAX_SHARPNESS))


def _eagerness(share: float) -> int:
    """One step for each doubling of the share of plain defects: 8 for one sample in 512."""
    return int(np.clip(np.rint(np.log2(max(share, 1e-9)) + 17), 0, MAX_EAGERNESS))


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
        sharpness = int(random.integers(MAX_SHARPNESS + 1))
    # Rare defects are drawn as common ones, with harm counted that much more dearly.
    rarer = min(random.choice((0, 0, 0, 0, 1, 1, 2, 2, 3, 5, 8)), eagerness)
    if eagerness >= CROWDED and random.random() < 0.85:
        rarer = 0
    guessed = np.clip(eagerness - rarer + random.choice((-1, 0, 0, 0, 1)), 0, MAX_EAGERNESS)
    care *= (2 if bayer else 1.8) ** rarer
    return square, [*same, np.clip(sharpness, 0, MAX_SHARPNESS), guessed, care]


def batches(random: Generator, bayer: bool, stages: int, frames: int) -> Iterator[Batch]:
    """Endless batches from a pool of `frames`, in which one is drawn anew for every third."""
    pool = [_prepared(random, bayer, stages) for _ in range(min(frames, 500))]
    while True:
        pool = [*pool[-frames:], _prepared(random, bayer, stages)]
        for picked in random.integers(len(pool), size=(3, SQUARES)):
            drawn = [_square(random, bayer, *pool[n]) for n in picked]
            planes, numbers = (np.array(each, np.float32) for each in zip(*drawn))
            yield Batch(*planes.swapaxes(0, 1), *numbers.T[..., None, None])
