"""Brings a network's weights to powers of two, or to nothing, while it is being fitted."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .smooth import with_slope

Tree = dict[str, Any]
HEAVIEST = 32


def layer_of(free: Any, fixed: Any, centres: Sequence[int] | int) -> Any:
    """A layer's table. `fixed` holds the weights that are settled, and NaN for the others."""
    weights = jnp.where(jnp.isnan(fixed), 6 * free[:, :-1], fixed)
    bias = 80 * free[:, -1] - (weights * jnp.asarray(centres)).sum(axis=1)
    return jnp.column_stack([weights, with_slope(jnp.rint(bias), bias)])


def settle(free: Tree, fixed: Tree, done: float, most_adders: Mapping[str, int]) -> Tree:
    """Cut the slightest weights and fix the largest, until the share `done` of each is settled."""
    settled = {}
    for name, old in fixed.items():
        weights = np.where(np.isnan(old), 6 * np.asarray(free[name])[:, :-1], old)
        order, new = np.argsort(abs(weights), axis=None), np.array(old).ravel()
        kept = most_adders.get(name, weights.size)
        powers = 2 ** np.rint(np.log2(abs(weights).clip(1, HEAVIEST)) - 0.085)
        rounded = (np.sign(weights) * powers * (abs(weights) > 0.5)).ravel()
        new[order[: round(min(2 * done, 1) * (weights.size - kept))]] = 0
        largest = order[::-1][: round(done**1.5 * kept)]
        new[largest] = rounded[largest]
        settled[name] = new.reshape(weights.shape)
    return settled
