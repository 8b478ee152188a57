"""Draw the README's animation: python -m bench.film_animation docs/images/film.gif

The footage is drawn: a pan over a photograph that no table was fitted on.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from bench.sheets import portrait
from unspeck import clean_frames, damage
from unspeck.base.files import replacing
from unspeck.model.operators.windows import Plane

SHAPE, FRAMES, GAP = (180, 280), 16, 4


def footage() -> Iterator[Plane]:
    """With weave, flicker, grain and dirt, and a ball that must stay."""
    random, (y, x) = np.random.default_rng(0), np.indices(SHAPE)
    for time in range(-1, FRAMES + 1):
        corner = np.array([130, 80 + 5 * time]) + random.normal(0, 0.5, 2)
        frame = ndimage.map_coordinates(portrait() * 0.8 + 30, (y + corner[0], x + corner[1]))
        ball = (5.5 - np.hypot(y - 20 - 0.6 * (time - 6) ** 2, x - 30 - 14 * time)).clip(0, 1)
        frame = (frame + (240 - frame) * ball) * random.normal(1, 0.01) + random.normal(0, 2, SHAPE)
        yield damage(frame.clip(0, 255).astype(np.uint8), "dirt", 0.015, time + 1).picture


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Draw dirty footage beside the same, cleaned.")
    parser.add_argument("output", type=Path)
    dirty, gap = list(footage()), np.full((SHAPE[0], GAP), 255, np.uint8)
    pairs = list(zip(dirty, clean_frames(dirty)))[1:-1]
    first, *rest = (Image.fromarray(np.hstack([old, gap, new]) & 0xFC) for old, new in pairs)
    with replacing(parser.parse_args().output) as unfinished:
        first.save(unfinished, save_all=True, append_images=rest, duration=160, loop=0)
