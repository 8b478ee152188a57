"""The arithmetic of `sensor` in JAX: the same values as the model's, with slopes to descend."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from unspeck.model.sensor.arithmetic import Arithmetic, Window

still = jax.lax.stop_gradient
# Left alone, the compiler repeats work in loops that it cannot vectorise, at four times the cost.
apart = jax.lax.optimization_barrier
os.environ["XLA_FLAGS"] = (
    "--xla_disable_hlo_passes=cse_barrier_expander,optimization-barrier-expander"
)


def with_slope(value: Any, like: Any) -> Any:
    return still(value) + (like - still(like))


@jax.custom_jvp
def _log(value: Any, noise: Any) -> Any:
    # A float's exponent and first two bits are the model's code.
    bits = jax.lax.bitcast_convert_type(jnp.maximum(value, 0.5).astype(jnp.float32), jnp.int32)
    return jnp.maximum((bits >> 21) - 4 * 126 - noise, 0).astype(jnp.float32)


@_log.defjvp
def _log_slope(given: Any, slopes: Any) -> Any:
    value, noise = given
    slope = jnp.where(value > 0, 5.8 / (jnp.abs(value) + jnp.exp2(noise / 4)), 0)
    return _log(value, noise), slope * slopes[0]


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def _taps(planes: Any, radius: int) -> Any:
    padded = apart(jnp.pad(apart(planes), [(0, 0), *[(radius, radius)] * 2], "reflect"))
    span, (height, width) = range(2 * radius + 1), planes.shape[1:]
    return [[padded[:, y : y + height, x : x + width] for x in span] for y in span]


def _taps_back(radius: int, _: None, slopes: Any) -> Any:
    """Slopes go back along the flattened planes, which is quick, and wrong only at the edges."""
    like, total = slopes[0][0], 0
    for y, row in enumerate(slopes):
        for x, slope in enumerate(row):
            away = (y - radius) * like.shape[2] + x - radius
            flat, gap = apart(slope.ravel()), jnp.zeros(abs(away))
            pieces = [gap, flat[: flat.size - away]] if away >= 0 else [flat[-away:], gap]
            total += apart(jnp.concatenate(apart(pieces)))
    return (jnp.reshape(total, like.shape),)


_taps.defvjp(lambda planes, radius: (_taps(planes, radius), None), _taps_back)


@jax.custom_vjp
def _weigh(weights: Any, inputs: Any) -> Any:
    return _weigh_ahead(weights, inputs)[0]


def _weigh_ahead(weights: Any, inputs: Any) -> Any:
    stacked = apart(jnp.stack(apart(inputs)))
    return list(apart(weights @ stacked)), (weights, stacked)


def _weigh_back(kept: Any, slopes: Any) -> Any:
    (weights, stacked), slopes = kept, apart(jnp.stack(apart(slopes)))
    return jnp.einsum("un,fn->uf", slopes, stacked), list(apart(weights.T @ slopes))


_weigh.defvjp(_weigh_ahead, _weigh_back)


class Smooth(Arithmetic):
    xp = jnp

    def floor(self, value: Any, bits: int) -> Any:
        return with_slope(jnp.floor(value / (1 << bits)), value / (1 << bits))

    def clamp(self, value: Any, whole: int) -> Any:
        soft = whole * jax.nn.sigmoid((value - whole / 2) / (1 + whole / 8))
        return with_slope(value.clip(0, whole), soft)

    def log(self, value: Any, noise: Any) -> Any:
        return apart(_log(apart(value), noise))

    def least(self, *values: Any) -> Any:
        return still(super().least(*values))

    def most(self, *values: Any) -> Any:
        return still(super().most(*values))

    def pick(self, table: Any, index: Any) -> list[Any]:
        index = apart(index.astype(jnp.int32))
        return [apart(row[index]) for row in table]

    def weigh(self, weights: Any, inputs: Sequence[Any]) -> list[Any]:
        shape = inputs[0].shape
        flat = [jnp.broadcast_to(each, shape).ravel().astype(jnp.float32) for each in [*inputs, 1]]
        return [each.reshape(shape) for each in _weigh(weights, flat)]

    def line_sum(self, plane: Any, radius: int, axis: int) -> Any:
        places = np.arange(plane.shape[axis])
        sources = np.add.outer(places, range(-radius, radius + 1)).clip(0, places[-1])
        band = (sources[..., None] == places).sum(axis=1).astype(np.float32)
        return apart(apart(plane) @ band.T if axis == -1 else band @ apart(plane))

    def window(self, plane: Any, radius: int) -> Window:
        taps = _taps(plane, radius)
        return lambda y, x: taps[radius + y][radius + x]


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
