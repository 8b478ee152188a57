"""The part of planning that seeks line scratches, and puts their filter first."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unspeck.model.filters.tramline import FILTER, REFINE
from unspeck.model.tramlines.tracks import without_uprights
from unspeck.run.sequence import run
from unspeck.values.frame import Frame, in_any_channel
from unspeck.values.plan import Plan
from unspeck.values.recipe import JOINER, NONE, Recipe, levels_of

from . import dirt
from .automatic import Decision, decide


def find(frames: Sequence[Frame], asked: Recipe) -> tuple[Decision, Sequence[Frame]] | None:
    """If they have scratches: the decision to mend them, and the frames once mended."""
    recipe = dirt.in_used_range(frames, replace(asked, filter=FILTER.name))
    refined = replace(recipe, options={**recipe.options, REFINE.name: True})
    trial = replace(refined, engine="model", mend=None)
    count = max(dirt.MOST_SEARCHED // frames[0].planes[0].size, 2 * dirt.FEWEST_FRAMES)
    results = list(run(Plan(trial), frames[-count:]))
    shares = [in_any_channel(each.flags[0]).mean() for each in results]
    if np.count_nonzero(shares) < dirt.FEWEST_FRAMES:
        return None
    evidence = (
        f"{FILTER.name}: {np.count_nonzero(shares)} of {len(shares)} frames have lines that last, "
        f"and are not the scene's; they cover {np.mean(shares):.2%} of the picture",
    )
    decision = Decision(refined if asked.engine == "model" else recipe, evidence, account=evidence)
    return decision, [replace(each.frame, planes=each.planes) for each in results]


def unless_uprights(decision: Decision, frames: Sequence[Frame], asked: Recipe) -> Decision:
    """In one frame, a pole looks like a stripe or a mark. Two frames tell them apart."""
    chosen = decision.recipe
    if not ("lines" in chosen.kinds_to_find or any(each.finds_marks for each in chosen.chain)):
        return decision
    first, last = (levels_of(each.planes[0], chosen)[0] for each in frames[-2:])
    lit = min(np.atleast_3d(last.values).shape[2], 3)
    bare = without_uprights(last.values, first.values, last.bits, lit)
    if (bare == last.values).all() or not decide(
        bare, replace(asked, value_range=None, bits=last.bits), None, still=False
    ).recipe.does_nothing:
        return decision
    cure = shlex.join(chosen.flags())
    left = f"lines that keep to the scene, as poles do; {cure} would take them out"
    return Decision(replace(asked, filter=NONE), left=(left,))


def before(first: Decision, rest: Decision) -> Decision:
    """`rest` was made for the frames once mended."""
    recipe = first.recipe
    if not rest.recipe.does_nothing:
        names = [each for each in (recipe.filter, rest.recipe.filter) if each != NONE]
        own = {name: value for name, value in recipe.options.items() if name == REFINE.name}
        recipe = replace(
            rest.recipe, filter=JOINER.join(names), options={**rest.recipe.options, **own}
        )
    evidence, account = first.evidence + rest.evidence, first.account + rest.account
    return rest._replace(recipe=recipe, evidence=evidence, account=account)
