"""Small seeded frames and shots that take a filter through every branch of its arithmetic.

The hardware benches send these. `tests/model/test_branch_frames.py` lists the branches of each
published filter and fails if a change here loses one.
"""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from skimage import data

from unspeck.model.damage import damage
from unspeck.model.operators.windows import Plane
from unspeck.model.options import dtype_for, top_of
from unspeck.model.registry import find_filter

# Most branches are built in below. The rarest are left to chance, and this seed reaches them.
SEED = 9


def branch_frames(filter_name: str, settings: Mapping[str, Any]) -> list[Plane]:
    """Grey planes from 16x16 to 32 wide by 24 high, under 3,000 samples in all.

    They have the least dtype that holds `bits`. Options missing from `settings` take their
    defaults.
    """
    filter = find_filter(filter_name)
    names = [option.name for option in filter.options]
    given = {name: settings.get(name) for name in names}
    painter = _Painter(filter.settings(settings.get("bits", 8), given))
    frames = [
        painter.noise((16, 16)),
        np.full((16, 16), painter.grey),
        painter.saturated((16, 20)),
        painter.photograph((17, 19)),
        painter.heavy_noise((18, 23)),
        painter.clusters((20, 32)),
        painter.ties((16, 17)),
        painter.grating((16, 16)),
        painter.close_calls(),
    ]
    dtype = dtype_for(painter.bits)
    return [np.clip(frame, 0, painter.top).astype(dtype) for frame in frames]


class _Painter:
    """Draws each kind of frame, with the same layout at every depth."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.bits: int = settings["bits"]
        self.top = top_of(self.bits)
        self.unit = 1 << (self.bits - 8)
        self.low: int = settings.get("low", 0)
        self.high: int = settings.get("high", self.top)
        self.grey = (self.low + self.high) // 2
        self.seeks_extremes = "low" in settings
        threshold = settings.get("threshold")
        self.threshold = threshold if isinstance(threshold, int) else 40 * self.unit
        self.random = np.random.default_rng(SEED)

    def between(self, least: int, most: int, shape: tuple[int, ...]) -> Plane:
        # Scaled fractions use up the generator alike whatever the range; `integers` does not.
        return least + (self.random.random(shape) * (most - least + 1)).astype(np.int64)

    def some(self, share: float | Plane, shape: tuple[int, ...]) -> Plane:
        return self.random.random(shape) < share

    def noise(self, shape: tuple[int, ...]) -> Plane:
        return self.between(0, self.top, shape)

    def extremes(self, bright: Plane) -> Plane:
        dark = self.between(0, self.low, bright.shape)
        return np.where(bright, self.between(self.high, self.top, bright.shape), dark)

    def impulses(self, shape: tuple[int, ...]) -> Plane:
        """The kind of noise that the filter looks for."""
        return self.extremes(self.some(0.5, shape)) if self.seeks_extremes else self.noise(shape)

    def texture(self, shape: tuple[int, ...]) -> Plane:
        """A surface smooth enough to pass for clean, whose samples still differ."""
        return self.grey + self.between(-4 * self.unit, 4 * self.unit, shape)

    def saturated(self, shape: tuple[int, int]) -> Plane:
        """Black beside white, speckled towards the bottom until the two are mixed evenly."""
        rows, columns = np.indices(shape)
        flipped = self.some((rows - 5) / 16, shape)
        frame = self.top * ((columns >= shape[1] // 2) ^ flipped)
        frame[1, shape[1] // 2 - 2] = self.top
        return frame

    def photograph(self, shape: tuple[int, int]) -> Plane:
        crop = data.camera()[140:, 250:][: shape[0], : shape[1]].astype(np.int64)
        deep = crop * self.unit + self.between(0, self.unit - 1, shape)
        return np.where(self.some(0.15, shape), self.impulses(shape), deep)

    def heavy_noise(self, shape: tuple[int, int]) -> Plane:
        """90% noise, thinning to 60% over the last columns."""
        share = np.interp(np.arange(shape[1]), (shape[1] // 2, shape[1]), (0.9, 0.6))
        return np.where(self.some(share, shape), self.impulses(shape), self.texture(shape))

    def clusters(self, shape: tuple[int, int]) -> Plane:
        """Solid blocks of noise of each window's size and larger, inside and in corners."""
        hit = self.some(0.1, shape)
        hit[:7, :16] = False
        hit[8:13, 1:6] = hit[8:15, 8:15] = hit[17:, :3] = hit[:12, 17:] = hit[17:, 27:] = True
        frame = np.where(hit, self.impulses(shape), self.texture(shape))
        # Three 3x3 blocks in clear surroundings: samples all unlike, then black and white
        # but for one.
        scattered = self.top * np.array([[0, 15, 3], [13, 5, 16], [2, 11, 1]]) // 16
        frame[2:5, 2:5] = self.extremes(scattered > self.grey) if self.seeks_extremes else scattered
        frame[2:5, 7:10] = _spike(0, 0, self.grey)
        frame[2:5, 12:15] = _spike(self.top, self.top, self.grey)
        return frame

    def ties(self, shape: tuple[int, int]) -> Plane:
        """A few evenly spaced levels, so that samples, distances and gaps are often equal."""
        step = max((self.high - self.low) // 16, 1)
        levels = self.grey + step * self.between(-3, 3, shape)
        return np.where(self.some(0.15, shape), self.impulses(shape), levels)

    def grating(self, shape: tuple[int, int]) -> Plane:
        """Dark and bright columns, where no sample is near its median; broken lower down."""
        rows, columns = np.indices(shape)
        swing = self.between(0, self.top // 8, shape)
        bars = np.where(columns % 2, self.top - swing, swing)
        return np.where(self.some((rows - 3) / 20, shape), self.noise(shape), bars)

    def close_calls(self) -> Plane:
        """Windows on either side of each filter's comparisons, which chance seldom gives."""
        grey, fifth = self.grey, self.top // 8
        spike = -(-self.threshold // 4)
        windows = [
            # ROAD sums of the threshold and of one less.
            _spike(grey, grey + spike, grey + 4 * spike - self.threshold),
            _spike(grey, grey + spike, grey + 4 * spike - self.threshold + 1),
            # 4 * |x - median| equal to min + max, and one more.
            _spike(3 * fifth, 5 * fifth, 3 * fifth),
            _spike(3 * fifth, 5 * fifth, 3 * fifth - 1),
            # A first-pass directional total of exactly 256 times the deviation.
            grey + self.unit * np.reshape([4, 3, 7, 3, 0, 6, 7, 7, 7], (3, 3)),
            *(_spike(grey, limit, grey) for limit in (self.low, self.low + 1)),
            *(_spike(grey, limit, grey) for limit in (self.high, self.high - 1)),
        ]
        # A least centre that only one of the six inner gaps of the sorted window excuses.
        for wide_gap in range(1, 7):
            ordered = grey + np.cumsum([0, 2, *(1 + 2 * (np.arange(1, 8) == wide_gap))])
            windows.append(np.roll(ordered, 4).reshape(3, 3))
        frame = np.full((16, 16), grey)
        for index, window in enumerate(windows):
            row, column = 4 * (index // 4) + 1, 4 * (index % 4) + 1
            frame[row : row + 3, column : column + 3] = window
        return frame


def _spike(level: int, centre: int, corner: int) -> Plane:
    return np.array([[corner, level, level], [level, centre, level], [level, level, level]])


def shot(random: Generator, size: tuple[int, int], bits: int, channels: int) -> Iterator[Plane]:
    """Endless frames of two sliding layers and a ball, with flicker, grain and dirt."""
    (height, width), top = size, top_of(bits)
    blur = random.choice((0.7, 1.5, 4))
    layers = ndimage.gaussian_filter(random.normal(size=(2, 96, 128, channels)), (0, blur, blur, 0))
    layers = layers / layers.std() * random.choice((0.02, 0.1, 0.3)) + random.uniform(0.2, 0.8)
    speeds = random.integers((-13, -33), (14, 34), (2, 2)) // random.choice((1, 4, 12, 40), (2, 1))
    y, x = np.indices(size)
    front = (x > width * random.uniform(0.3, 2)) | (y > height * random.uniform(0.3, 2))
    ball, ball_speed = random.uniform(0, size), random.integers((-14, -18), (15, 19))
    radius, tone = random.choice((0, 3, 5)), random.choice((0.02, 0.3, 0.98))
    flicker, grain = random.choice((0, 0.02, 0.06)), random.choice((0, 0.01))
    for time in count():
        rows, columns = (each + speeds[front * 1, n] * time for n, each in enumerate((y, x)))
        frame = layers[front * 1, rows % 96, columns % 128]
        middle = (ball + ball_speed * time) % size
        frame[np.hypot(y - middle[0], x - middle[1]) < radius] = tone
        frame += random.normal(0, flicker) + random.normal(0, grain, frame.shape)
        frame = np.rint(frame.clip(0, 1) * top).astype(dtype_for(bits))
        frame = frame if channels > 1 else frame[..., 0]
        yield damage(frame, "dirt", 0.04, int(random.integers(1 << 32)), bits=bits).picture


def irradiated(
    random: Generator, size: tuple[int, int], bits: int, channels: int
) -> Iterator[Plane]:
    """Endless frames of a fixed camera under particle hits, whose exposure changes.

    Some shots shake, or have stars that drift and twinkle, or spots that are too wide for a hit.
    """
    top, shape = top_of(bits), (*size, channels)
    scene = ndimage.gaussian_filter(random.normal(size=shape), (*[random.choice((0.7, 3))] * 2, 0))
    scene = np.exp(scene / scene.std() * random.choice((0, 0.1, 0.4, 1.5)))
    scene *= random.choice((0.002, 0.05, 0.3))
    stars = (random.random(shape) < random.choice((0, 0, 0.01))) * random.random(shape)
    drift, shake = random.integers(-3, 4, 2), random.choice((0, 0, 0, 0.3))
    gain, offset, grain = (random.choice((0, each / 5, each)) for each in (0.2, 0.02, 0.01))
    for time in count():
        frame = scene + np.roll(stars, drift * time, (0, 1)) * random.uniform(0.7, 1)
        frame = ndimage.shift(frame, (*random.normal(0, shake, 2), 0), order=1, mode="mirror")
        frame = frame * random.normal(1, gain) + random.normal(0, offset)
        frame += random.normal(0, grain, shape)
        for _ in range(random.integers(2, 4 + scene.size // 120)):
            hit, (y, x, channel) = np.zeros(size), random.integers(shape)
            rows, columns = random.choice((1, 1, 1, 1, 2, 2, 3, 6), 2)
            hit[y : y + rows, x : x + columns] = np.exp(random.uniform(-4, 0.3))
            frame[..., channel] += ndimage.gaussian_filter(hit, random.choice((0, 0.4, 0.8)))
        frame = np.rint(frame.clip(0, 1) * top).astype(dtype_for(bits))
        yield frame if channels > 1 else frame[..., 0]


def defective(
    random: Generator, size: tuple[int, int], bits: int, channels: int
) -> Iterator[Plane]:
    """Endless frames of a sensor with shot noise, and pixels that are hot, dead or blinking.

    The scene is smooth or sharp, may have stars, and may lie on a pedestal or under a mosaic.
    """
    top, shape = top_of(bits), (*size, channels)
    scene = ndimage.gaussian_filter(random.normal(size=shape), (*[random.choice((0.6, 6))] * 2, 0))
    scene = np.exp(scene / scene.std() * random.choice((0, 0.03, 0.3, 1)))
    stars = (random.random(shape) < random.choice((0, 0, 0.01))) * random.uniform(0, 60, shape)
    scene += ndimage.gaussian_filter(stars, (*[random.uniform(0.55, 1.2)] * 2, 0))
    if random.random() < 0.5:
        scene[(np.indices(size).sum(axis=0) + random.integers(2)) % 2 == 0] *= 0.6
    well, level = 2 ** random.uniform(8, 20), random.choice((0.005, 0.03, 0.2))
    black, sigma = random.choice((0, 0.015, 0.4)), (level / well) ** 0.5 + 0.5 / top
    offsets = sigma * random.choice((-1, 1, 1, 1), shape) * 2 ** random.uniform(1, 8, shape)
    offsets *= random.random(shape) < random.choice((0, 0.004, 0.02, 0.08))
    duty = random.choice((0.3, 1, 1), shape)
    while True:
        frame = black + random.poisson(scene * level * well) / well
        frame += offsets * (random.random(shape) < duty) + random.normal(0, 0.5 / top, shape)
        frame = np.rint(frame.clip(0, 1) * top).astype(dtype_for(bits))
        yield frame if channels > 1 else frame[..., 0]


#: The filters that leave a moving scene alone, and so need shots of another kind.
FIXED_CAMERA = {"transient": irradiated}
