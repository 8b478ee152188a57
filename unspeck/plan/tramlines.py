"""The part of planning that seeks line scratches, and puts their filter first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unspeck.model.filters.tramline import FILTER, REFINE
from unspeck.run.sequence import run
from unspeck.values.frame import Frame, in_any_channel
from unspeck.values.plan import Plan
from unspeck.values.recipe import JOINER, NONE, Recipe

from . import dirt
from .automatic import Decision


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
