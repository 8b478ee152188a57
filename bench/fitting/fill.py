"""Fits the tables of `fill`: python -m bench.fitting.fill"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.special import expit

from unspeck.model.filters.fill import INPAINTING, truth_odds
from unspeck.model.operators.tables import Tables
from unspeck.model.operators.windows import Plane

from .descent import Traced, Unknown, backward, descend, save, steps_asked
from .marks import fit_inpainting, marked
from .pictures import patch, printed_page

SIDE, BATCH = 48, 12


def holes(random: Generator, picture: Plane) -> Plane:
    if random.random() < 0.15:
        return marked(random, picture).wanted.max(axis=0)
    return random.random(picture.shape) < random.choice((0.1, 0.1, 0.3, 0.5, 0.7, 0.9))


def salted(random: Generator) -> tuple[Plane, Plane]:
    """A clean picture, often with true black or white in it, and the same with false extremes."""
    style = random.random()
    if style < 0.25:
        clean = printed_page(random, SIDE, smooth=random.random() < 0.5)
        clean = 255 - clean if random.random() < 0.2 else clean
        density = random.uniform(0, 0.55) ** 2
    else:
        clean = patch(random, SIDE)
        if style < 0.4:
            clipped = (clean - np.median(clean)) * random.uniform(1, 3) + random.choice((0, 255))
            clean = clipped.clip(0, 255).astype(np.uint8)
        density = random.uniform(0, 0.95)
    white_share = random.choice((0, 1)) if density < 0.3 and random.random() < 0.3 else 0.5
    hits, extremes = random.random((2, SIDE, SIDE))
    damaged = np.where(hits < density, 255 * (extremes < white_share), clean)
    if style > 0.4 and random.random() < 0.3:
        damaged = clean.copy() if random.random() < 0.7 else damaged
        damaged[marked(random, clean).wanted.any(axis=0)] = random.choice((0, 255))
    return clean, damaged


def fit_truth(random: Generator, steps: int) -> dict[str, Plane]:
    cases = []
    for _ in range(5000):
        clean, damaged = (picture.astype(np.float32) for picture in salted(random))
        true = abs(damaged - clean) < 4
        # A true extreme that is doubted also fails the neighbours that could be filled from it.
        if_doubted = 2 * (clean - ndimage.gaussian_filter(clean, 1.2)) ** 2 + 500
        cost = np.where(true, if_doubted, 2 * (damaged - clean) ** 2)
        cases.append((damaged == 0, damaged == 255, true, cost * (damaged % 255 == 0)))

    def trial(tables: Tables) -> None:
        drawn = [cases[n] for n in random.integers(0, len(cases), BATCH)]
        black, white, true, cost = map(np.stack, zip(*drawn))
        flags: Any = Traced(black), Traced(white)
        odds: Any = truth_odds(flags[0], flags[1], tables, "reflect")
        backward((odds, cost * (expit((odds.value + 0.5) / 1.5) - true)))

    alike, unlike, clashes = np.mgrid[:16, :16, :16]
    scenes = np.arange(16) - 10
    unknowns = {
        "scene": Unknown(1.2 * alike + 0.8 * unlike - 0.9 * clashes, 0, 15, 0.08),
        "pattern": Unknown(np.add.outer(scenes, np.indices((2,) * 8).sum(axis=0) - 4), -8, 7, 0.15),
        "near": Unknown(np.add.outer(scenes, np.zeros((13, 13))), -8, 7, 0.15),
    }
    return descend(unknowns, trial, steps)


if __name__ == "__main__":
    generator, length = np.random.default_rng(2), steps_asked(1200)
    save(
        "fill", fit_truth(generator, length) | fit_inpainting(INPAINTING, holes, generator, length)
    )
