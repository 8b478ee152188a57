"""Settling what a recipe leaves open for one picture, and trying out what "auto" picks."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unspeck.model.diagnosis import auto, guard
from unspeck.model.diagnosis.choice import Choice
from unspeck.model.exposure import TRANSIENTS
from unspeck.model.exposure.series import Series
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO
from unspeck.run.runner import Runner
from unspeck.values.recipe import Recipe, known_bad, levels_of

from . import cautions, scale

log = logging.getLogger(__name__)


class Decision(NamedTuple):
    recipe: Recipe
    evidence: tuple[str, ...] = ()
    #: The model's result, if it had to be worked out.
    result: Restored | None = None
    left: tuple[str, ...] = ()
    account: tuple[str, ...] = ()


def measured(picture: Plane, recipe: Recipe, mask: Plane | None, *, fixed: bool = True) -> Recipe:
    if not recipe.unmeasured:
        return recipe
    levels = levels_of(picture, recipe)[0]
    return recipe.measured(levels, known_bad(levels, recipe, mask), fixed=fixed)


def decide(
    picture: Plane,
    asked: Recipe,
    mask: Plane | None = None,
    *,
    still: bool = True,
    conservative: bool = False,
    series: Series | None = None,
    variances: Plane | None = None,
) -> Decision:
    """The explicit recipe: with filters in place of "auto", and their measurements.

    `still`, `conservative` and `series` are as for `auto.choose`.
    """
    recipe, levels = asked, levels_of(picture, asked)[0]
    if asked.filter != AUTO:
        cautions.about_named(levels, asked)
        # A simulated core measures for itself, and so does the model in each frame of a sequence.
        return Decision(measured(picture, asked, mask, fixed=still and asked.engine == "model"))
    if still and asked.value_range is None and (learned := scale.learn(levels.samples)):
        recipe = replace(asked, bits=learned.bits, value_range=learned.value_range)
        conservative = scale.clips_a_source(levels.samples, learned)
        levels = levels_of(picture, recipe)[0]
    choice = auto.choose(
        levels.values,
        bits=levels.bits,
        bayer=recipe.bayer,
        mask=known_bad(levels, recipe, mask),
        still=still,
        conservative=conservative,
        series=series,
        stated=recipe.stated(levels, variances),
    )
    bayer = asked.bayer or choice.found_mosaic
    if mask is not None and guard.is_inverted(mask, levels.values, bayer):
        reason = "the pixels that the mask leaves out look like the bad ones, so nothing is changed"
        choice = Choice(
            (), warnings=(reason,), left=("what the mask marks; --filter fill would mend that",)
        )
    picked, result = asked.following(choice, levels), None
    while choice.filters or choice.mend:
        is_all_there_is = TRANSIENTS not in choice.mend and mask is None
        picked = measured(picture, recipe.following(choice, levels), mask)
        result = Runner(replace(picked, engine="model"), mask).restore(picture, variances)
        after = levels_of(result.picture, recipe.pinned(levels))[0].values
        if is_all_there_is and np.array_equal(levels.values, after):
            choice = auto.with_nothing_sure(choice)
        elif excess := guard.excess(levels.values, after, choice):
            choice = auto.backed_off(choice, levels.values, picked.bayer, excess)
        else:
            break
        picked, result = asked.following(choice, levels), None
    for warning in choice.warnings:
        log.warning("%s", warning)
    return Decision(picked, choice.evidence, result, choice.left, choice.account)
