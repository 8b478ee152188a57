"""Fits the tables of `sensor`: python -m bench.fitting.sensor bayer (or grey) [--small]

It needs the `fit` extra, and UNSPECK_DATA set to the folder that holds train/photos.
"""

import argparse
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from tqdm import trange

from unspeck.model.operators.windows import Plane
from unspeck.model.sensor import refine, small
from unspeck.model.sensor.arithmetic import Bounds, Medians
from unspeck.model.sensor.network import CLASSES, Layout
from unspeck.model.sensor.view import View

from .descent import save
from .exposures import Batch, batches
from .smooth import Smooth, Tree, layer_of, settle, still, with_slope

SMOOTH = Smooth()

#: Hidden units, and how many of the weights into them stay: each costs an adder.
UNITS = {"small": 6, "bayer": 12, "grey": 24}
ADDERS = {"small": 26, "bayer": 112, "grey": 310}
STEPS = {"small": 16000, "bayer": 11000, "grey": 15000}
#: How hard weights are pulled towards nothing, so that the slight ones can be cut.
WEAR = {"small": 2e-3, "bayer": 1e-4, "grey": 1e-4}
#: How much the result counts if each stage is the last.
SHARES = (0.04, 0.1, 1)
#: Weights are fixed at powers of two, or cut, bit by bit over this part of the descent.
FIXING = 0.55, 0.88
#: The size of a step, at some points of the descent.
RATES = (0, 0.001), (0.01, 0.012), (0.15, 0.01), (0.55, 0.002), (0.88, 0.001), (1, 0.00003)
FIRST_WEIGHTS = {"bayer": (8, 8, 0, 0, 0, -2), "grey": (2, 2, 0, 0, -8, 0, -2, 0)}
#: Inputs are centred on these while they are fitted; the rest are centred on 4.
CENTRES = {
    "residual": 12,
    "level": 26,
    "eagerness": 16,
    "span": 14,
    "height": 10,
    "uncertainty": 12,
}
CENTRES |= {
    "uncertainty_3x3": 12,
    "uncertainty_5x5": 16,
    "boost": 0,
    "foot": 0,
    "spread": 14,
    "skirt": 0,
    "curve": 0,
}


def first_guess(random: np.random.Generator, layouts: list[Layout], size: str) -> Tree:
    guess: Tree = {}
    for layout in layouts:
        units, kind = UNITS[size], layout.name.partition(".")[0]
        guess[f"{layout.name}.hidden"] = random.normal(0, 0.25, (units, len(layout.features) + 1))
        guess[f"{layout.name}.scores"] = random.normal(0, 0.1, (len(layout.scores), units + 1))
        if size != "small":
            start = np.reshape(FIRST_WEIGHTS[kind], (-1, 1, 1, 1, 1)) / 8
            # A table is a sum of smaller ones, which learn sooner than its rare entries.
            for axes in ("", "0", "1", "23", "023", "123", "0123"):
                shape = [n if str(axis) in axes else 1 for axis, n in enumerate(CLASSES)]
                guess[f"{layout.name}.weights.{axes}"] = start * np.full(shape, not axes)
    return {name: jnp.asarray(value, jnp.float32) for name, value in guess.items()}


def tables_of(free: Tree, fixed: Tree, layouts: list[Layout]) -> Tree:
    """The model's tables. `fixed` holds the weights that are settled, and NaN for the others."""
    tables = {}
    for layout in layouts:
        centres: Tree = {
            "hidden": [CENTRES.get(name, 4) for name in layout.features],
            "scores": 6,
        }
        for layer, centre in centres.items():
            name = f"{layout.name}.{layer}"
            tables[name] = layer_of(free[name], fixed[name], centre)
        parts = [part for name, part in free.items() if name.startswith(f"{layout.name}.weights")]
        if parts:
            exact: Any = sum(part * (4 if part[0].size > 16 else 8) for part in parts)
            exact = exact.reshape(len(exact), -1)
            tables[f"{layout.name}.weights"] = with_slope(jnp.rint(exact).clip(-32, 31), exact)
    return tables


def _view(batch: Batch, kind: str) -> View:
    green = batch.green > 0 if kind == "bayer" else None
    return View(
        batch.codes,
        batch.top,
        batch.saturated,
        green,
        batch.noise,
        batch.sharpness,
        batch.eagerness,
    )


def _mean(values: Any) -> Any:
    return values.mean(axis=(1, 2))


def _cross_entropy(batch: Batch, replacement: Any, odds: Any, lean: float = 1) -> Any:
    """Keeps a slope where a score is so wrong that the picture's error has none."""
    move, wanted = (still(each - batch.codes) / batch.sigma for each in (replacement, batch.clean))
    best = (move * wanted / (move**2 + 0.01)).clip(0, 1)
    worth = (move**2 + 0.5) ** 0.6 * jnp.where(wanted == 0, batch.care, lean)
    return _mean(worth * optax.sigmoid_binary_cross_entropy(odds, best))


def _error(batch: Batch, result: Any) -> Any:
    worth = jnp.where(batch.clean == batch.codes, batch.care, 1)
    return _mean(worth * ((result - batch.clean) / batch.sigma) ** 2)


def _unavoidable(batch: Batch, predicted: Any) -> Any:
    """Dividing by the error to expect makes each picture count as it does in a mean of PSNRs."""
    misses = jnp.minimum(abs(predicted - batch.clean) / batch.sigma, 8)
    return still(_mean(batch.density * misses**2)) + 0.01


def _felt(cost: Any) -> Any:
    """A square that is beyond help must not drown out what the others have to teach."""
    return 4 * jnp.log1p(cost / 4)


def small_loss(tables: Tree, batch: Batch, kind: str, help: float) -> Any:
    bounds = Bounds(batch.low, batch.high, batch.low)
    replacement, score = small.propose(SMOOTH, _view(batch, kind), bounds, tables)
    odds = (score + 0.5 - (small.HALF + small.WHOLE) / 2) / 2
    entropy = _cross_entropy(batch, replacement, odds, lean=2.2)
    return _felt(entropy / _unavoidable(batch, replacement)).mean()


def large_loss(tables: Tree, batch: Batch, kind: str, help: float) -> Any:
    """`help` is how much each stage is also led by itself, which gets the descent going."""
    view, medians = _view(batch, kind), Medians(batch.down, batch.across, batch.both)
    first = batch.codes.clip(batch.low, batch.high)
    outcomes = list(refine.refine(SMOOTH, view, first, medians, tables))
    # Where defects are dense little can be gained, and the other squares would drown that out.
    crowded = jnp.where(batch.density[:, 0, 0] > 0.035, 4, 1)
    scale, loss = _unavoidable(batch, outcomes[-1].predicted), 0
    for (predicted, _, replacement, scores, _), share in zip(outcomes, SHARES):
        weight = SMOOTH.clamp(scores["final"], 1 << refine.WEIGHT_BITS)
        result = refine.blend(SMOOTH, batch.codes, replacement, weight, refine.WEIGHT_BITS)
        odds = {name: (score - refine.EVEN) / 1.5 for name, score in scores.items()}
        entropy = _cross_entropy(batch, replacement, odds["final"])
        loss += share * (_felt(_error(batch, result) / scale) + 0.5 * jnp.sqrt(entropy / scale + 1))
        if "weight" in odds:
            entropy = _cross_entropy(batch, replacement, odds["weight"], 4)
            loss += 0.3 * help * _felt(entropy / scale)
        misses = [(each - batch.clean) / batch.sigma for each in (predicted, replacement)]
        loss += (0.1 + help) * _mean(jnp.log1p(misses[0] ** 2 / 8))
        bad = batch.clean != batch.codes
        loss += 0.3 * help * _felt(_mean(bad * jnp.sqrt(1 + misses[1] ** 2)) / scale)
    return jnp.mean(loss * crowded)


def fit(kind: str, size: str, steps: int) -> dict[str, Plane]:
    random = np.random.default_rng(1)
    stages = range(refine.STAGES)
    layouts = [small.layout(kind)] if size == "small" else [refine.layout(kind, n) for n in stages]
    free = first_guess(random, layouts, size)
    fixed = {n: np.full(v[:, :-1].shape, np.nan) for n, v in free.items() if "weights" not in n}
    adders = {n: min(ADDERS[size], v.size * 5 // 6) for n, v in fixed.items() if "hidden" in n}

    def rate(step: Any) -> Any:
        return jnp.interp(step / steps, *jnp.array(RATES).T)

    optimiser = optax.chain(optax.clip_by_global_norm(5), optax.adam(rate, b2=0.99))
    state, loss_of = optimiser.init(free), small_loss if size == "small" else large_loss

    @jax.jit
    def descend(free: Tree, state: Any, fixed: Tree, batch: Batch, help: float) -> Any:
        def loss(free: Tree) -> Any:
            slight = sum(jnp.abs(free[name][:, :-1]).sum() for name in fixed) * WEAR[size]
            fine = sum((v**2).sum() for name, v in free.items() if name.endswith("123")) * 1e-4
            return loss_of(tables_of(free, fixed, layouts), batch, kind, help) + slight + fine

        moves, state = optimiser.update(jax.grad(loss)(free), state)
        return optax.apply_updates(free, moves), state

    source = batches(random, kind == "bayer", 1 if size == "small" else 4, min(steps, 5000))
    for step, batch in zip(trange(steps, disable=None, leave=False), source):
        done = float(np.interp(step / steps, FIXING, (0, 1)))
        if done and step % 20 == 0:
            fixed = settle(free, fixed, done, adders)
        free, state = descend(free, state, fixed, batch, max(1 - 3 * step / steps, 0.05))
    tables = tables_of(free, settle(free, fixed, 1, adders), layouts)
    return {name: np.asarray(table).astype(np.int32) for name, table in tables.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fit tables of sensor and overwrite its own.")
    parser.add_argument("kind", choices=("bayer", "grey"))
    parser.add_argument("--small", action="store_true", help="fit those of --stages 1")
    parser.add_argument("--steps", type=int, help="steps of gradient descent")
    asked = parser.parse_args()
    name = f"sensor_{asked.kind}" + "_small" * asked.small
    size = "small" if asked.small else asked.kind
    save(name, fit(asked.kind, size, asked.steps or STEPS[size]))
