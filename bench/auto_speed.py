"""Print what `auto` costs on a large mosaic, and on stacks: python -m bench.auto_speed"""

import multiprocessing
import resource
import time
from collections import deque

import numpy as np
from scipy import ndimage

import unspeck
from unspeck.model.operators.windows import Plane

from .markdown import table

FRAMES, SIDE = 300, 1000
STACKS = {"a steady scene with hits": 0, "drifting stars with hot pixels": 5}


def _stars(random: np.random.Generator, shape: tuple[int, int]) -> Plane:
    points = (random.random(shape) < 0.001) * np.exp(random.uniform(5, 11, shape))
    return np.asarray(500 + ndimage.gaussian_filter(points, 1))


def _with_defects(random: np.random.Generator, light: Plane, share: float) -> Plane:
    return np.asarray(light + 2000 * (random.random(light.shape) < share))


def mosaic() -> list[object]:
    random = np.random.default_rng(0)
    light = _stars(random, (500, 500)) * np.tile([[0.5, 1], [1, 0.4]], (250, 250))
    frame = np.tile(random.poisson(_with_defects(random, light, 0.002)).astype("u2"), (8, 12))
    start = time.process_time()
    unspeck.clean(frame, bayer=True)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    return [
        "24 megapixels of stars in a mosaic",
        f"{time.process_time() - start:.1f} s, {megabytes} MB",
    ]


def stack(name: str) -> list[object]:
    random, step = np.random.default_rng(0), STACKS[name]
    scene = _stars(random, (SIDE, SIDE))
    hot = _with_defects(random, np.zeros_like(scene), 0.001)
    lights = (_with_defects(random, np.roll(scene, step * n, 1) + hot, 0.0005) for n in range(25))
    frames = [random.poisson(each).astype("u2") for each in lights]
    start = time.process_time()
    deque(unspeck.clean_frames(frames[n % len(frames)] for n in range(FRAMES)), maxlen=0)
    rate = FRAMES * SIDE**2 / 1e6 / (time.process_time() - start)
    return [f"{FRAMES} megapixel frames of {name}", f"{rate:.1f} Mpixel/s"]


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = [pool.apply(mosaic), *(pool.apply(stack, (name,)) for name in STACKS)]
    print(table(["input", "by CPU time, planning included"], rows))


if __name__ == "__main__":
    main()
