"""Fits the tables of `scratch`: python -m bench.fitting.scratch"""

from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.special import expit

from unspeck.model.filters.scratch import COMPACT_INPAINTING, CONTRAST, INPAINTING, TABLES
from unspeck.model.operators.marks import MARKED, scores, step_codes
from unspeck.model.operators.tables import Tables
from unspeck.model.operators.windows import Plane

from .descent import Traced, Unknown, backward, descend, save, steps_asked
from .marks import fit_inpainting, marked
from .pictures import panes, patch

SIDE, BATCH = 64, 6


def unknowns() -> dict[str, Unknown]:
    """Starting from the plain rule: abrupt edges on both sides, that go on."""
    a, b, c = np.mgrid[:16, :16, :16]
    abrupt = 1.3 * (a - 3) - np.maximum(np.maximum(b, c) - 9, 0)
    grades = {"span": (1.4 * a + 0.6 * b)[:8, :8]}
    grades |= dict.fromkeys(("across", "down", "again"), 0.75 * a + 0.25 * b)
    short_grades = {"edge": abrupt / 2, "strong": (1.2 * a - 1)[:8], "even": 0 * a + 3.5}
    votes = {
        "straight": (1.5 * (a - 3) + 0.5 * (b + c - 10))[:8],
        "leaning": 0.4 * (b + c - 10),
        "evenness": 0 * a,
        "line": 1.2 * (a - 8) + 0.3 * (b + c - 16),
        "beside": 0 * a[:8],
        "patch": 1.2 * (b + c - 16)[0],
        "extent": np.clip(2 * np.minimum(b, c) - 5, -5, 0),
    }
    return (
        {"wall": Unknown(abrupt / 2, 1, 7, 0.03)}
        | {name: Unknown(start, 0, 15, 0.06) for name, start in grades.items()}
        | {name: Unknown(start, 0, 7, 0.03) for name, start in short_grades.items()}
        | {name: Unknown(start, -8, 7, 0.08) for name, start in votes.items()}
    )


def case(random: Generator, soft: bool) -> tuple[Plane, Plane, Plane]:
    """A damaged picture, what each detector should find, and what a wrong score costs."""
    clean = (panes if random.random() < 0.08 else patch)(random, SIDE)
    picture, hit, wanted = marked(random, clean, soft)
    exact = clean.astype(np.float32)
    if_missed = np.minimum((picture - exact) ** 2, 10000) + 20
    # Whoever asks for soft marks has a damaged scan, and would rather lose a little detail.
    if_filled = (1 if soft else 5) * (exact - ndimage.gaussian_filter(exact, 1.2)) ** 2 + 100
    return (
        picture,
        wanted,
        np.where(wanted, if_missed, if_filled * ~hit).clip(0, 60000).astype(np.float16),
    )


def fit_detectors(random: Generator, soft: bool, steps: int) -> dict[str, Plane]:
    cases = [case(random, soft) for _ in range(min(12000, 4 * steps))]
    codes = step_codes(int(CONTRAST.default_for(8)), 8)

    def trial(tables: Tables) -> None:
        drawn = [cases[n] for n in random.integers(0, len(cases), BATCH)]
        pictures, wanted, cost = map(np.stack, zip(*drawn))
        samples: Any = Traced(pictures.astype(np.int32))
        found: Any = scores(samples, codes, tables, "reflect")
        gradients = []
        for detector, pair in enumerate(found):
            for score, share in zip(pair, (0.3, 1)):
                miss = expit(0.9 * (score.value - MARKED + 0.5)) - wanted[:, detector]
                # A score that is as right as it can be has nothing to teach.
                miss[abs(miss) < 0.002] = 0
                gradients.append((score, share * miss * cost[:, detector]))
        backward(*gradients)

    return descend(unknowns(), trial, steps)


def _holes(soft: bool, random: Generator, picture: Plane) -> Plane:
    return marked(random, picture, soft).wanted.max(axis=0)


def fit_compact(soft: bool, steps: int) -> dict[str, Plane]:
    """The compact form has the same detectors, and a pass whose weights fit one block RAM."""
    holes, random = partial(_holes, soft), np.random.default_rng(4)
    return fit_inpainting(COMPACT_INPAINTING, holes, random, steps, slanted=(-7, 8))


def fit(soft: bool, steps: int) -> dict[str, Plane]:
    random = np.random.default_rng(3)
    detectors = fit_detectors(random, soft, steps)
    inpainting = fit_inpainting(INPAINTING, partial(_holes, soft), random, steps // 4)
    return detectors | inpainting | fit_compact(soft, steps // 4)


if __name__ == "__main__":
    length = steps_asked(2000)
    for edges, name in TABLES.items():
        save(name, fit(True, length // 2) if edges == "soft" else fit(False, length))
