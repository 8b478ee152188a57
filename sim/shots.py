"""Small random shots that take `film` through its search, its guards and its fills."""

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
