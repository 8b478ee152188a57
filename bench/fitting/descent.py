"""Fits all of a filter's tables together by gradient descent, and writes them."""

import argparse
import json
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import trange

from unspeck.model import filters
from unspeck.model.operators.interpolate import Predictor
from unspeck.model.operators.windows import Plane

from .traced import LearnedTable

# Each table is a sum of layers, blurred by these shares of each axis. The broad ones learn a
# trend quickly and carry it into entries that few samples reach; the sharp one adds detail.
LAYERS = ((0.3, 1.0), (0.1, 0.7), (0.03, 0.25))


class Unknown:
    """A table being fitted with Adam. Entries stay from `least` to `most`; `pace` is their step."""

    def __init__(self, start: Plane, least: int, most: int, pace: float) -> None:
        self.exact = np.clip(start, least, most).astype(np.float32)
        self._limits, self._pace = (least, most), pace
        self._mean = np.zeros((len(LAYERS), *start.shape), np.float32)
        self._power = np.zeros_like(self._mean)
        self._steps = 0

    def step(self, gradient: Plane, rate: float) -> None:
        self._steps += 1
        for (share, speed), mean, power in zip(LAYERS, self._mean, self._power):
            blurred = _blurred(gradient, share)
            mean += 0.1 * (blurred - mean)
            power += max(0.005, 1 / self._steps) * (blurred**2 - power)
            move = mean / (np.sqrt(power) + 0.05 * np.sqrt(power.mean()) + 1e-20)
            self.exact -= rate * speed * self._pace * _blurred(move, share)
        self.exact.clip(*self._limits, out=self.exact)


def descend(
    unknowns: Mapping[str, Unknown], trial: Callable[[Mapping[str, Any]], None], steps: int
) -> dict[str, Plane]:
    """Fit and round the tables. `trial` runs the model on a fresh batch and calls `backward`."""
    for step in trange(steps, disable=None, leave=False):
        tables = {name: LearnedTable(unknown.exact) for name, unknown in unknowns.items()}
        trial(tables)
        rate = min((step + 1) / 30, 1 - step / steps)
        for name, table in tables.items():
            if table.gradient is not None:
                unknowns[name].step(table.gradient, rate)
    return {name: LearnedTable(unknown.exact).value for name, unknown in unknowns.items()}


def predictor_unknowns(
    name: str, predictor: Predictor, slanted: tuple[int, int] = (-32, 31)
) -> dict[str, Unknown]:
    """A predictor's weights for four groups, starting from those that suit a smooth picture.

    `slanted` bounds those of the two diagonals.
    """
    starts = (10, 10, -1, -1, -1, -1, 0)[: predictor.pairs]
    return {
        f"{name}.{pair}": Unknown(
            np.full((4, 8, 8, 4), start), *(slanted if pair in (2, 3) else (-32, 31)), 0.2
        )
        for pair, start in enumerate(starts)
    }


def inner(error: Plane) -> Plane:
    """A batch's errors, with less weight at the borders, of which small squares have too much."""
    weight = np.pad(np.ones(np.subtract(error.shape[1:], 4)), 2, constant_values=0.25)
    return (error * weight).astype(np.float32)


def steps_asked(default: int) -> int:
    parser = argparse.ArgumentParser(description="Fit a filter's tables and overwrite its own.")
    parser.add_argument("--steps", type=int, default=default, help="steps of gradient descent")
    return parser.parse_args().steps


def save(name: str, tables: Mapping[str, Plane]) -> None:
    """Write the tables beside the filter's model, one a line."""
    lines = [
        f'"{key}":{json.dumps(table.tolist(), separators=(",", ":"))}'
        for key, table in tables.items()
    ]
    path = Path(filters.__file__).with_name(f"{name}.json")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"wrote {path}")


def _blurred(table: Plane, share: float) -> Plane:
    shape = table.shape
    for size in shape:
        table = table.reshape(size, -1).T @ _blur_matrix(size, share)
    return table.reshape(shape)


@cache
def _blur_matrix(size: int, share: float) -> Plane:
    apart = np.subtract.outer(np.arange(size), np.arange(size)) / (share * size)
    matrix = np.exp(-(apart**2) / 2).round(4)
    return (matrix / matrix.sum(axis=0)).astype(np.float32)
