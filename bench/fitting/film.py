"""Fits the tables of `film`: python -m bench.fitting.film

It needs the `fit` extra, and UNSPECK_DATA set to the folder that holds train/.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from tqdm import trange

from unspeck.model.film import classifier
from unspeck.model.film.classifier import AROUND, AT_THE_PIXEL
from unspeck.model.film.datapath import SampleFormat, Scene
from unspeck.model.operators.windows import Plane

from .descent import save, steps_asked
from .footage import three_frames
from .smooth import Smooth, Tree, layer_of, settle, still

SMOOTH = Smooth()
SHOTS, SQUARES_A_SHOT, SQUARE, SQUARES_A_STEP = 2400, 12, 40, 24
PLANES = (*AT_THE_PIXEL, *AROUND, "own", "previous", "next", "clean", "dirty", "kept", "care")
#: Hidden units, and how many of the weights into them stay: each costs an adder.
UNITS, ADDERS = (20, 16, 12), (190, 150, 110)
#: What spoiling a good sample costs, beside leaving as large an error in a dirty one.
HARM = 5
#: A score this much higher means odds e times as high.
ODDS_STEP, ENTROPY = 3, 0.6
FIXING = 0.55, 0.88
RATES = (0, 0.001), (0.01, 0.01), (0.15, 0.008), (0.55, 0.002), (0.88, 0.001), (1, 0.00003)
#: Inputs are centred on these while they are fitted; the rest are centred on 4.
CENTRES = {"headroom": 22, "level": 7, "surge": 0, "peak": 8}
CENTRES |= {f"{name}_{side}": n for name, n in (("cost", 12), ("range", 10), ("edge", 0))
            for side in ("previous", "next")}  # fmt: skip


def squares(shot: int) -> Plane:
    """`PLANES` for some squares of one shot. Those with most to decide are drawn most often."""
    random = np.random.default_rng([1, shot])
    frames, clean, dirty = three_frames(random)
    frame, before, after = map(np.atleast_3d, frames)
    scene = Scene.of(frame, before, after, SampleFormat(8, 8))
    own, previous, next = (guide.level for guide in scene.guides)
    planes = scene.features() | {"own": own, "previous": previous, "next": next}
    planes |= {"clean": clean, "dirty": dirty, "kept": scene.kept, "care": own}
    stack = np.stack([planes[name] for name in PLANES]).astype(np.int16)
    corners = random.integers(-8, np.subtract(own.shape, SQUARE - 8), (8 * SQUARES_A_SHOT, 2))
    corners = corners.clip(0, np.subtract(own.shape, SQUARE))
    places = [np.s_[..., y : y + SQUARE, x : x + SQUARE] for y, x in corners]
    odd = (own - np.median([own, previous, next], axis=0)) ** 2
    odds = np.sqrt([odd[place].mean() + 20 for place in places])
    chosen = random.choice(len(places), SQUARES_A_SHOT, p=odds / odds.sum())
    found = np.stack([stack[places[n]] for n in chosen])
    # A mean of PSNRs counts an error for less in a shot that has much of it anyway.
    hopeless = np.minimum((clean - previous) ** 2.0, (clean - next) ** 2.0).clip(0, 900).mean()
    care = 60 * odds.mean() / odds[chosen] / (1 + hopeless / 100) ** 0.5
    found[:, -1] = care[:, None, None]
    return found


def tables_of(free: Tree, fixed: Tree) -> Tree:
    tables = {}
    for layout in classifier.LAYOUTS:
        centres = [CENTRES.get(name, 4) for name in layout.features]
        for name, centre in ((f"{layout.name}.hidden", centres), (f"{layout.name}.scores", 6)):
            tables[name] = layer_of(free[name], fixed[name], centre)
    return tables


def loss_of(tables: Tree, batch: Any, pushes: Any, help: float) -> Any:
    """`pushes` are what `strength` adds, with harm weighed to suit, so scores become log odds.

    `help` is how much the first feature map of each stage is led to say what is dirt.
    """
    planes = dict(zip(PLANES, jnp.moveaxis(batch, 1, 0).astype(jnp.float32)))
    own, previous, next, clean = (planes[name] for name in ("own", "previous", "next", "clean"))
    *feature_maps, last = classifier.scores(SMOOTH, tables, planes)
    weights, mixes = 1 << classifier.WEIGHT_BITS, 1 << classifier.MIX_BITS
    fill = previous + (next - previous) * SMOOTH.clamp(last["mix"], mixes) / mixes
    score, harm = last["weight"] + pushes, HARM * jnp.exp(-pushes / ODDS_STEP)
    weight = SMOOTH.clamp(score, weights) / weights
    care = planes["care"] / 60 * (1 - planes["kept"]) * jnp.where(planes["dirty"], 1, harm)
    care *= jnp.sqrt(HARM / harm)
    error = own + (fill - own) * weight - clean
    # The second term keeps grain and fine detail from being smoothed for next to no gain.
    loss = care * (error**2 + 4 * (1 - planes["dirty"]) * abs(error))

    # Cross-entropy keeps a slope where a score is so wrong that the error has none.
    move, wanted = still(fill - own), clean - own
    best = (move * wanted / (move**2 + 0.01)).clip(0, 1)
    entropy = optax.sigmoid_binary_cross_entropy((score - weights / 2) / ODDS_STEP, best)
    loss += ENTROPY * care * (move**2 + 10) ** 0.85 * entropy
    loss += (0.1 + 0.5 * help) * planes["dirty"] * 20 * jnp.sqrt((fill - clean) ** 2 + 25)
    for feature_map in feature_maps:
        entropy = optax.sigmoid_binary_cross_entropy(
            (feature_map["map0"] - 8) / 3, abs(wanted) > 10
        )
        loss += help * 0.3 * (move**2 + 100) ** 0.7 * entropy
    return loss.mean() / 10


def fit(pool: Plane, steps: int) -> dict[str, Plane]:
    random, free, adders = np.random.default_rng(1), {}, {}
    for layout, units, most in zip(classifier.LAYOUTS, UNITS, ADDERS):
        free[f"{layout.name}.hidden"] = random.normal(0, 0.2, (units, len(layout.features) + 1))
        free[f"{layout.name}.scores"] = random.normal(0, 0.1, (len(layout.scores), units + 1))
        adders[f"{layout.name}.hidden"] = most
    fixed = {name: np.full(layer[:, :-1].shape, np.nan) for name, layer in free.items()}

    def rate(step: Any) -> Any:
        return jnp.interp(step / steps, *jnp.array(RATES).T)

    optimiser = optax.chain(optax.clip_by_global_norm(5), optax.adam(rate, b2=0.99))
    state = optimiser.init(free)

    @jax.jit
    def descend(free: Tree, state: Any, fixed: Tree, batch: Any, pushes: Any, help: float) -> Any:
        def loss(free: Tree) -> Any:
            slight = 3e-4 * sum(jnp.abs(layer[:, :-1]).sum() for layer in free.values())
            return loss_of(tables_of(free, fixed), batch, pushes, help) + slight

        moves, state = optimiser.update(jax.grad(loss)(free), state)
        return optax.apply_updates(free, moves), state

    for step in trange(steps, disable=None, leave=False):
        done = float(np.interp(step / steps, FIXING, (0, 1)))
        if done and step % 20 == 0:
            fixed = settle(free, fixed, done, adders)
        batch = pool[random.integers(len(pool), size=SQUARES_A_STEP)]
        pushes = np.rint(random.normal(0, 3, (SQUARES_A_STEP, 1, 1)))
        free, state = descend(free, state, fixed, batch, pushes, max(1 - 4 * step / steps, 0))
    tables = tables_of(free, settle(free, fixed, 1, adders))
    return {name: np.asarray(table).astype(np.int32) for name, table in tables.items()}


if __name__ == "__main__":
    steps = steps_asked(54000)
    drawn = [squares(shot) for shot in trange(SHOTS, disable=None, leave=False)]
    save("film", fit(np.concatenate(drawn), steps))
