"""What the tables are fitted on: scikit-image's bundled photographs, and drawn pictures."""

from functools import cache

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from unspeck.model.operators.windows import Plane

# How often each is drawn: scenes of people and things count for more than bare textures.
SHARES = {
    "astronaut": 4, "camera": 4, "coffee": 3, "stereo_motorcycle": 4, "chelsea": 2, "rocket": 2,
    "coins": 1, "brick": 1, "grass": 0.5, "gravel": 0.5, "immunohistochemistry": 0.5,
    "text": 0.5, "page": 0.5, "moon": 0.5,
}  # fmt: skip


@cache
def photograph(name: str, percent: int = 100) -> Plane:
    """A bundled photograph in grey. Shrinking it makes its detail finer and sharper."""
    loaded = getattr(data, name)()
    image = Image.fromarray(loaded[0] if isinstance(loaded, tuple) else loaded).convert("L")
    size = (image.width * percent // 100, image.height * percent // 100)
    return np.asarray(image.resize(size, Image.Resampling.BICUBIC))


def leaves(random: Generator, side: int) -> Plane:
    """Overlapping discs and bars, some plain and some woven, seen through a lens."""
    down, right = np.mgrid[: 2 * side, : 2 * side].astype(np.float32) / 2
    canvas = np.full(down.shape, random.uniform(30, 220), np.float32)
    for radius in np.sort(side * random.uniform(0.15, 0.75, 24) ** 2)[::-1]:
        y, x = down - random.uniform(0, side), right - random.uniform(0, side)
        lean, weave = random.uniform(0, np.pi, 2)
        along, across = x * np.cos(lean) + y * np.sin(lean), y * np.cos(lean) - x * np.sin(lean)
        inside = np.hypot(along / random.choice((1, 1, 6)), across * random.choice((1, 3))) < radius
        y, x = y[inside], x[inside]
        phase = (x * np.cos(weave) + y * np.sin(weave)) * random.uniform(0.5, 2)
        cloth = random.choice((0, 0, 15, 45)) * np.sin(phase)
        canvas[inside] = random.uniform(20, 235) + random.normal(0, 0.5) * x + cloth
    for _ in range(random.choice((0, 0, 3))):  # wires and star trails
        lean = random.choice((0, np.pi / 2, random.uniform(0, np.pi))) + random.normal(0, 0.15)
        y, x = down - random.uniform(0, side), right - random.uniform(0, side)
        wire = abs(y * np.cos(lean) - x * np.sin(lean)) < random.uniform(0.6, 2)
        canvas[wire] = random.uniform(0, 330)
    seen = ndimage.gaussian_filter(canvas, random.uniform(0.8, 1.6))[::2, ::2]
    return _samples(seen + random.normal(0, random.uniform(0.5, 4), seen.shape))


def panes(random: Generator, side: int) -> Plane:
    """Smooth panes that meet at perfectly hard edges, as in a chart, a caption bar or a frame."""
    down, right = np.mgrid[:side, :side]
    canvas = random.uniform(40, 200) + random.normal(0, 0.4) * down + random.normal(0, 0.4) * right
    for turn in range(2):
        framed, reach = random.random() < 0.4, random.uniform(12, side - 12)
        lean = random.choice((0, 0, 0.1)) * random.normal()
        beyond = right < 1 if framed else right + lean * (down - side / 2) < reach
        tone = random.choice((0, 255, random.uniform(0, 255), random.uniform(0, 255)))
        canvas[np.rot90(beyond, turn + 2 * int(random.integers(2)))] = tone
    return _samples(canvas + random.normal(0, random.choice((0, 0, 0.5, 2)), canvas.shape))


def printed_page(random: Generator, side: int, smooth: bool) -> Plane:
    """Black words and bars on white, with grey edges if `smooth`."""
    image = Image.new("L", (side, side), 255)
    draw = ImageDraw.Draw(image)
    draw.fontmode = "L" if smooth else "1"
    size, bold = int(random.integers(11, 40)), int(random.random() < 0.25)
    font, letters = ImageFont.load_default(size), list("etaoinshrdlucmfwgypbvkETAHM107    ")
    for top in range(0, side, size * 3 // 2):
        words = "".join(random.choice(letters, side // 4))
        draw.text((0, top), words, 0, font, stroke_width=bold)
    if random.random() < 0.25:
        draw.rectangle((0, 0, side, side), 255)
        for left, top in random.integers(-8, side, (side * side // 400, 2)).tolist():
            wide, tall = random.permutation([random.integers(0, 9), random.integers(4, 30)])
            draw.rectangle((left, top, left + int(wide), top + int(tall)), 0)
    return np.asarray(image)


def patch(random: Generator, side: int) -> Plane:
    """A square of one of the pictures, at a random size, turn and exposure."""
    if random.random() < 0.12:
        return leaves(random, side)
    shares = np.array(list(SHARES.values()))
    name = str(random.choice(list(SHARES), p=shares / shares.sum()))
    whole = photograph(name, int(random.choice((100, 100, 70, 50))))
    whole = np.pad(whole, [(0, max(side - length, 0)) for length in whole.shape], "reflect")
    top, left = (random.integers(0, length - side + 1) for length in whole.shape)
    square = np.rot90(whole[top : top + side, left : left + side], int(random.integers(4)))
    square = square[:, :: random.choice((1, -1))].astype(np.float32)
    exposed = (square - square.mean()) * random.uniform(0.8, 1.15) + square.mean()
    grain = random.normal(random.uniform(-10, 25), random.choice((0, 1, 2, 3)), square.shape)
    if random.random() < 0.1:  # scanners and cameras often leave a line along an edge
        np.rot90(exposed, int(random.integers(4)))[: random.choice((1, 1, 2))] *= random.uniform(
            0, 0.7
        )
    return _samples(exposed + grain)


def _samples(values: Plane) -> Plane:
    return np.rint(values).clip(0, 255).astype(np.uint8)
