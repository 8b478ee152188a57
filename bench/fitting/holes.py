"""Fits the passes that fill known holes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from unspeck.model.operators.interpolate import Inpainting, inpaint
from unspeck.model.operators.tables import Tables
from unspeck.model.operators.windows import Plane

from .descent import Unknown, descend, inner, predictor_unknowns
from .pictures import patch
from .traced import Traced, backward

SIDE, BATCH = 48, 6


def fit_inpainting(
    how: Inpainting,
    holes: Callable[[Generator, Plane], Plane],
    random: Generator,
    steps: int,
    slanted: tuple[int, int] = (-32, 31),
) -> dict[str, Plane]:
    """`holes` draws the mask of the bad samples for a picture."""
    pictures = [patch(random, SIDE) for _ in range(5000)]
    unknowns: dict[str, Unknown] = {}
    for name, predictor in how.named_passes:
        unknowns |= predictor_unknowns(name, predictor, slanted)

    def trial(tables: Tables) -> None:
        clean = np.stack([pictures[n] for n in random.integers(0, len(pictures), BATCH)])
        bad: Any = Traced(np.stack([holes(random, picture) for picture in clean]))
        samples: Any = Traced(np.where(bad.value, 128, clean).astype(np.int32))
        result: Any = inpaint(samples, bad, how, tables, bits=8, shift=0, border="reflect")
        error = inner(result.value - clean)
        # The gradient of each picture's PSNR, but that the smoothest do not count for too much.
        backward((result, error / (error**2 + 20 * bad.value + 0.1).mean((1, 2), keepdims=True)))

    return descend(unknowns, trial, steps)
