"""Small random shots that take the filters of sequences through their guards and their fills."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from unspeck.model.damage import damage
from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of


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
        frame = np.rint(frame.clip(0, 1) * top).astype(np.uint8 if bits == 8 else np.uint16)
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
        frame = np.rint(frame.clip(0, 1) * top).astype(np.uint8 if bits == 8 else np.uint16)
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
        frame = np.rint(frame.clip(0, 1) * top).astype(np.uint8 if bits == 8 else np.uint16)
        yield frame if channels > 1 else frame[..., 0]


#: The filters that leave a moving scene alone, and so need shots of another kind.
FIXED_CAMERA = {"transient": irradiated}
