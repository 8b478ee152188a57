"""Shots with line scratches, and with uprights of their own."""

import numpy as np
from scipy import ndimage
from skimage import data

from unspeck.model.damage.shapes import Tramline, scratched

#: Dark and bright; hair-thin to 5 wide; one as faint as the grain.
LINES = [
    Tramline(30, 0.004, 0.5, 0.5, 0, 2, 0.2),
    Tramline(95, -0.006, 1.0, 0.3, 1, 1, 0.3),
    Tramline(160, 0, 1.9, 0.45, 0, 0, 0),
    Tramline(215, 0.002, 0.9, 0.06, 1, 2, 0.2),
]


def scene(count=8, pan=0.0, weave=0.0, uprights=(), colour=False, height=192):
    """`uprights` are opaque: each a column, a width and a level."""
    random, photo = np.random.default_rng(5), data.chelsea()[40 : 40 + height].astype(float)
    photo = photo if colour else photo.mean(axis=2, keepdims=True)
    for column, width, level in uprights:
        cover = (width / 2 + 0.5 - abs(np.arange(photo.shape[1]) - column)).clip(0, 1)
        photo += cover[:, None] * (level - photo)
    frames = []
    for n in range(count):
        down, right = random.normal(0, weave, 2)
        moved = ndimage.shift(photo, (down, right - pan * n, 0), order=1, mode="nearest")[:, :256]
        frames.append(moved * random.normal(1, 0.01) + random.normal(0, 2, moved.shape))
    frames = np.rint(frames).clip(0, 255).astype("u1")
    return frames if colour else frames[..., 0]


def with_lines(frames, lines=LINES, top=255):
    return np.array(list(scratched(frames, lines, np.random.default_rng(1), top)))


def left(clean, damaged, result):
    """The share of the damage's energy."""
    return ((result - clean.astype(float)) ** 2).sum() / (
        (damaged - clean.astype(float)) ** 2
    ).sum()
