"""Seeded scenes with no damage, of the kinds that look most like it."""

from functools import cache

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

PHOTOGRAPHS = ("portrait", "cell", "clock", "hubble_deep_field", "retina", "microaneurysms")
PATTERNS = {
    "bayer": [[0, 1], [1, 2]],
    "quad": np.kron([[0, 1], [1, 2]], np.ones((2, 2), int)),
    "x-trans": np.reshape([*map(int, "110112112110201021112110110112021201")], (6, 6)),
}


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def smooth(shape=(192, 192)):
    y, x = np.indices(shape)
    return 0.3 + 0.3 * x / shape[1] + 0.1 * np.sin(y / 19)


def mosaic(light, pattern, gains=(0.5, 1, 0.35)):
    cell = np.array(PATTERNS[pattern])
    y, x = np.indices(light.shape) % len(cell)
    return light * np.array(gains)[cell[y, x]]


def spots(random, shape, count, fwhm, peaks):
    light, (y, x) = np.zeros(shape), np.indices(shape)
    for row, column in random.uniform(0, shape, (count, 2)):
        near = np.s_[
            max(int(row) - 16, 0) : int(row) + 17, max(int(column) - 16, 0) : int(column) + 17
        ]
        squares = (y[near] - row) ** 2 + (x[near] - column) ** 2
        light[near] += log_uniform(random, *peaks) * np.exp(-squares / (2 * (fwhm / 2.355) ** 2))
    return light


@cache
def unseen(name="portrait"):
    """A photograph that no table was fitted on."""
    if name == "portrait":
        return np.asarray(Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)))
    return getattr(data, name)()


def photograph(random, shape):
    picture = unseen(random.choice(PHOTOGRAPHS))
    top, left = (
        random.integers(max(have - want, 0) + 1) for have, want in zip(picture.shape, shape)
    )
    return picture[top : top + shape[0], left : left + shape[1]]


def stars(random, shape):
    count = 1 + int(np.prod(shape) * log_uniform(random, 1e-4, 3e-3))
    light = spots(random, shape, count, random.uniform(1.5, 5), (30, 1e5))
    return random.poisson(light + log_uniform(random, 5, 3000)).clip(0, 65535)


def sharp_peaks(random, shape):
    count, peak = (
        1 + int(np.prod(shape) * log_uniform(random, 2e-4, 2e-3)),
        log_uniform(random, 300, 1e7),
    )
    light = spots(random, shape, count, random.uniform(1.3, 2), (peak / 3, peak))
    return random.poisson(light + smooth(shape) * log_uniform(random, 2, 3000))


def sparse_counts(random, shape):
    return random.poisson(smooth(shape) * log_uniform(random, 0.03, 30))


def flat_fielded_counts(random, shape):
    return sparse_counts(random, shape) / random.normal(1, 0.03, shape)


def grain(random, shape):
    return random.normal(smooth(shape), log_uniform(random, 0.002, 2))


def speckle(random, shape):
    return smooth(shape) * random.gamma(random.choice((1, 2, 4)), size=shape)


def spectrum(random, shape):
    count = 2 + shape[1] // 20
    x = np.arange(shape[1])[:, None] - random.uniform(0, shape[1], count)
    lines = np.exp(-(x**2) / (2 * (random.uniform(1.6, 4) / 2.355) ** 2))
    return random.poisson(
        np.tile(200 + lines @ log_uniform(random, 100, 2e4, count), (shape[0], 1))
    )


def raw_mosaic(random, shape):
    light = (
        ndimage.gaussian_filter(np.atleast_3d(photograph(random, shape))[..., 0] / 255, 1) ** 2.2
    )
    light = mosaic(
        light + 0.01, random.choice(list(PATTERNS)), random.uniform((0.3, 1, 0.3), (0.7, 1, 0.7))
    )
    return random.poisson(light * log_uniform(random, 300, 30000)) + 64


def _canvas(random, shape):
    paper, ink = random.permutation(random.choice([(255, 0), (235, 40), (200, 90)])).tolist()
    image = Image.new("L", shape[::-1], paper)
    draw = ImageDraw.Draw(image)
    draw.fontmode = random.choice(("1", "L"))
    return image, draw, ink


def text(random, shape):
    image, draw, ink = _canvas(random, shape)
    letters = list("etaoinshrdlu iiljIT.,:;'-|1 0  ")
    lines = "\n".join("".join(random.choice(letters, 70)) for _ in range(30))
    draw.text((2, 0), lines, ink, ImageFont.load_default(int(random.integers(9, 30))))
    return np.asarray(image)


def chart(random, shape):
    image, draw, ink = _canvas(random, shape)
    (height, width), pitch = shape, int(random.integers(15, 60))
    for at in range(10, max(shape), pitch):
        draw.line((at, 0, at, height), 150)
        draw.line((0, at, width, at), 150)
        draw.text((at + 2, height - 12), f"{at / 10}", ink)
    x = np.arange(0, width + 5, 5)
    draw.line([*zip(x, height / 2 + np.cumsum(random.normal(0, 4, len(x))))], ink)
    radius = random.integers(0, 4)
    for y, x in random.uniform(0, shape, (30, 2)).astype(int):
        draw.ellipse(
            (x - radius, y - radius, x + radius, y + radius), ink
        ) if radius else draw.point((x, y), ink)
    return np.asarray(image)


KINDS = (
    *(photograph, stars, sharp_peaks, sparse_counts, flat_fielded_counts, grain, speckle),
    *(spectrum, raw_mosaic, text, chart),
)


def some_shape(random):
    """Mostly ordinary, and one in four thin or tiny."""
    if random.random() < 0.75:
        return tuple(random.integers(96, 260, 2).tolist())
    return tuple(
        random.permutation([random.integers(1, 12), int(log_uniform(random, 1, 400))]).tolist()
    )


def stored(random, scene):
    """The scene in some type that holds it, at some gain and offset."""
    whole, peak = scene.dtype.kind in "iu", max(float(scene.max()), 1)
    dtype = np.dtype(random.choice(["u1", "u2", "i2", "i4", "f4", "f8"] if whole else ["f4", "f8"]))
    if dtype.kind != "f" and peak <= np.iinfo(dtype).max:
        room = min(np.iinfo(dtype).max, 1 << 24)
        gain = int(log_uniform(random, 1, room // peak + 1))
        offset = int(random.integers(-room * (dtype.kind == "i"), room - gain * peak + 1))
        return (scene.astype(np.int64) * gain + offset * random.integers(2)).astype(dtype)
    gain = log_uniform(random, 1e-6, 1e6)
    offset = random.normal(0, 3 * peak) * random.integers(2)
    return ((scene + offset) * gain).astype(dtype if dtype.kind == "f" else "f8")


def clean_scene(kind, seed):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    return stored(random, kind(random, some_shape(random)))


def _lens(random, sharp, top=255):
    """An 8-bit photograph of a drawn scene."""
    soft = ndimage.gaussian_filter(sharp.astype(float), random.uniform(0.45, 0.9))
    return random.normal(soft, random.uniform(0.7, 3)).clip(0, top).astype(np.uint8)


def _uprights(random, shape, pitch, length):
    """A photograph with a row of dark or light bars across part of it."""
    ground = np.atleast_3d(photograph(random, shape))[..., 0].astype(float)
    (height, width), (y, x) = ground.shape, np.indices(ground.shape)
    top, left = random.uniform(0, (height * (1 - length), width / 2))
    along = (x - random.normal(0, 0.02) * y) % pitch < random.uniform(1, 2.5)
    bars = along & (y >= top) & (y < top + length * height) & (x >= left) & (x < left + width / 2)
    return _lens(random, np.where(bars, random.choice((15, 240)), ground))


def fence(random, shape):
    return _uprights(random, shape, random.uniform(6, 20), random.uniform(0.3, 0.8))


def window_bars(random, shape):
    picture = _uprights(random, shape[:: random.choice((1, -1))], random.uniform(8, 30), 0.5)
    return picture.T if random.random() < 0.5 else picture


def star_field(random, shape):
    """Of any width that is more than a hot pixel's, and as dense as the Milky Way."""
    count, fwhm = (
        1 + int(np.prod(shape) * log_uniform(random, 1e-4, 1e-2)),
        log_uniform(random, 1.3, 8),
    )
    light = spots(random, shape, count, fwhm, (20, log_uniform(random, 500, 2e5)))
    return random.poisson(light + log_uniform(random, 5, 3000)).clip(0, 65535)


def stars_in_a_mosaic(random, shape):
    """Each of three populations has a colour of its own."""
    count, fwhm = (
        1 + int(np.prod(shape) * log_uniform(random, 1e-4, 2e-3)),
        log_uniform(random, 1.6, 6),
    )
    colours = (0.9, 1, 0.3), (0.5, 1, 0.5), (0.3, 1, 0.8)
    light = sum(mosaic(spots(random, shape, count, fwhm, (30, 3e4)), "bayer", c) for c in colours)
    sky = mosaic(np.full(shape, log_uniform(random, 100, 2000)), "bayer")
    return random.poisson(light + sky).clip(0, 65535)


KINDS += (fence, window_bars, star_field, stars_in_a_mosaic)


def drifting_stars(seed, step, count=8, shape=(96, 128), fwhm=2.2, twinkle=0.1):
    """The light of each frame of a field that moves `step` pixels a frame."""
    random = np.random.default_rng(seed)
    stars = random.uniform((-40, -40), (shape[0] + 40, shape[1] + 40), (90, 2))
    peaks, (y, x), light = log_uniform(random, 60, 2e4, len(stars)), np.indices(shape), []
    for number in range(count):
        places = stars + np.multiply((0.4, 0.9), step * (number - count / 2))
        heights = peaks * random.normal(1, twinkle, len(peaks)).clip(0)
        light.append(
            sum(
                height * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * (fwhm / 2.355) ** 2))
                for (row, column), height in zip(places, heights)
            )
        )
    return 300 + np.array(light)
