"""Fits the tables of `impulse`: python -m bench.fitting.impulse"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from unspeck.model.damage import damage
from unspeck.model.filters.impulse import DENSITIES, STAGES, refine
from unspeck.model.operators.noise import SHARE_SCALE, count_outliers
from unspeck.model.operators.tables import Tables
from unspeck.model.operators.windows import Plane

from .descent import (
    Traced,
    Unknown,
    backward,
    descend,
    inner,
    predictor_unknowns,
    save,
    steps_asked,
)
from .pictures import patch

SIDE = 44
#: The densities at which one strength gives way to the next.
BOUNDS = np.sqrt(np.multiply(DENSITIES[:-1], DENSITIES[1:]))


def unknowns() -> dict[str, Unknown]:
    strengths, groups = len(DENSITIES), len(DENSITIES) // 2
    strength, first, second = np.mgrid[:strengths, :16, :16]
    tables = {"trust": Unknown((first + second) * 0.8 - 2, 0, 15, 0.1)}
    for number, predictor in enumerate(STAGES):
        tables |= predictor_unknowns(f"weights{number}", predictor)
        far_off = 18 - 4 * np.maximum(first - 0.6 * second - 3, 0)[:groups]
        starts = (first - 3 - 1.5 * strength, far_off, 0 * far_off, 0 * far_off)
        for index, start in enumerate(starts):
            tables[f"votes{number}.{index}"] = Unknown(start, -64, 63, 0.5)
    return tables


def noisy(random: Generator, clean: Plane, density: float) -> Plane:
    """Mostly random-valued noise; else salt, or sparse hits that spill into their neighbours."""
    style = random.random()
    if style < 0.15 and density < 0.03:
        hits = (random.random(clean.shape) < density) * random.uniform(20, 255, clean.shape)
        spill = random.random((2, 2)) * (random.random((2, 2)) < 0.5)
        spill[0, 0] = 1
        return np.minimum(clean + ndimage.convolve(hits, spill), 255).astype(np.uint8)
    kind = "salt" if style > 0.95 and density < 0.3 else "random"
    return damage(clean, kind, density, int(random.integers(2**32))).picture


def boundaries(random: Generator, pictures: list[Plane]) -> Plane:
    """The share of odd samples that each of `BOUNDS` gives."""
    shares = []
    for density in BOUNDS:
        damaged = (damage(p, "random", density, int(random.integers(2**32))) for p in pictures)
        counted = count_outliers((each.picture for each in damaged), 0, "reflect")
        shares.append(round(SHARE_SCALE * counted.outliers / counted.flat))
    return np.array(shares)


def fit(steps: int) -> dict[str, Plane]:
    random = np.random.default_rng(1)
    pictures = [patch(random, SIDE) for _ in range(16000)]
    # Dividing by the error to expect makes each picture count as it does in a mean of PSNRs.
    hardness = np.array([np.var(ndimage.median_filter(p, 3) - p.astype(float)) for p in pictures])
    strengths: Any = np.arange(len(DENSITIES))[:, None, None]
    edges = np.array([0.0005, *BOUNDS, 0.75])

    def trial(tables: Tables) -> None:
        drawn = random.integers(0, len(pictures), len(DENSITIES))
        clean = np.stack([pictures[n] for n in drawn])
        densities = random.uniform(edges[:-1], edges[1:])
        damaged = np.stack([noisy(random, *each) for each in zip(clean, densities)])
        samples: Any = Traced(damaged.astype(np.int32))
        result: Any = refine(samples, tables, strengths, bits=8, shift=0, border="reflect").estimate
        expected = (densities + 0.01) * (hardness[drawn] + 20 + 300 * densities**2)
        backward((result, inner(result.value - clean) / expected[:, None, None]))

    return descend(unknowns(), trial, steps) | {"boundaries": boundaries(random, pictures[:3000])}


if __name__ == "__main__":
    save("impulse", fit(steps_asked(8000)))
