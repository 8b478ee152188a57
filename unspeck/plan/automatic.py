"""Settling what a recipe leaves open for one picture, and trying out what "auto" picks."""

import logging
from dataclasses import replace
from typing import NamedTuple

from unspeck.model.diagnosis import auto, guard
from unspeck.model.diagnosis.choice import Choice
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


def measured(picture: Plane, recipe: Recipe, mask: Plane | None) -> Recipe:
    if not recipe.unmeasured:
        return recipe
    levels = levels_of(picture, recipe)[0]
    return recipe.measured(levels, known_bad(levels, recipe, mask))


def decide(
    picture: Plane,
    asked: Recipe,
    mask: Plane | None = None,
    *,
    still: bool = True,
    conservative: bool = False,
) -> Decision:
    """The explicit recipe: with filters in place of "auto", and their measurements.

    `still` and `conservative` are as for `auto.choose`.
    """
    recipe, levels = asked, levels_of(picture, asked)[0]
    if asked.filter != AUTO:
        cautions.about_named(levels, asked)
        return Decision(measured(picture, asked, mask))
    if still and asked.value_range is None and (learned := scale.learn(levels.samples)):
        recipe = replace(asked, bits=learned.bits, value_range=learned.value_range)
        conservative = scale.clips_a_source(levels.samples, learned)
        levels = levels_of(picture, recipe)[0]
    choice = auto.choose(
        levels.values,
        bits=levels.bits,
        bayer=recipe.bayer,
        masked=mask is not None or recipe.find is not None,
        still=still,
        conservative=conservative,
    )
    bayer = asked.bayer or choice.found_mosaic
    if mask is not None and guard.is_inverted(mask, levels.values, bayer):
        reason = "the pixels that the mask leaves out look like the bad ones, so nothing is changed"
        choice = Choice((), warnings=(reason,))
    while choice.filters:
        picked = measured(picture, recipe.following(choice, levels), mask)
        result = Runner(replace(picked, engine="model"), mask).restore(picture)
        after = levels_of(result.picture, recipe.pinned(levels))[0].values
        excess, only_specks = guard.review(levels.values, after, choice, picked.bayer)
        if not (excess or only_specks):
            _warn(choice)
            return Decision(picked, choice.evidence, result)
        choice = auto.backed_off(choice, levels.values, picked.bayer, excess)
    _warn(choice)
    return Decision(asked.following(choice, levels))


def _warn(choice: Choice) -> None:
    for warning in choice.warnings:
        log.warning("%s", warning)
