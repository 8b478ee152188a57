"""Settles what a recipe leaves open, and checks the result of what "auto" picks."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unspeck import cautions, scale
from unspeck.cleaning import Runner, check_mask, known_bad, levels_of, video_bits
from unspeck.holes import fill_holes
from unspeck.levels import Levels, is_plain
from unspeck.model.defects import Defects
from unspeck.model.diagnosis import auto, guard
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, top_of
from unspeck.recipe import NONE, Recipe

log = logging.getLogger(__name__)
#: Bits kept free above a video's first frames, if its type sets no limit.
HEADROOM = 2


class Settled(NamedTuple):
    recipe: Recipe
    #: The model's result, if it had to be worked out.
    result: Restored | None = None


def settle(picture: Plane, recipe: Recipe, mask: Plane | None, *, still: bool = True) -> Settled:
    recipe.check(mask is not None)
    check_mask(mask, picture.shape)
    if recipe.defect_table and mask is not None:
        Defects.from_mask(mask).check_room(recipe.defect_table)
    cautions.about_holes(picture, recipe)
    levels = levels_of(picture, recipe)[0]
    if recipe.filter == AUTO:
        settled = _automatic(picture, levels, recipe, mask, still)
    else:
        cautions.about_named(levels, recipe)
        settled = Settled(_measured(picture, recipe, mask))
    if mask is not None:
        cautions.about_mask(mask, settled.recipe)
    return settled


def restored(picture: Plane, recipe: Recipe, mask: Plane | None) -> tuple[Recipe, Restored]:
    """The explicit recipe for a still, and what its engine makes of it."""
    recipe, result = settle(picture, recipe, mask)
    if result is None or recipe.engine != "model":
        result = Runner(recipe, mask).restore(picture)
    return recipe, result


def _measured(picture: Plane, recipe: Recipe, mask: Plane | None) -> Recipe:
    if not recipe.unmeasured:
        return recipe
    levels = levels_of(picture, recipe)[0]
    return recipe.measured(levels, known_bad(levels, recipe, mask))


def _automatic(
    picture: Plane, levels: Levels, asked: Recipe, mask: Plane | None, still: bool
) -> Settled:
    recipe, wary = asked, False
    if still and asked.value_range is None and (learned := scale.learn(levels.samples)):
        recipe = replace(asked, bits=learned.bits, value_range=learned.value_range)
        wary = scale.clips_a_source(levels.samples, learned)
        levels = levels_of(picture, recipe)[0]
    choice = auto.choose(
        levels.values,
        bits=levels.bits,
        bayer=recipe.bayer,
        masked=mask is not None or recipe.find is not None,
        still=still,
        conservative=wary,
    )
    if mask is not None and guard.is_inverted(
        mask, levels.values, asked.bayer or choice.found_mosaic
    ):
        reason = "the pixels that the mask leaves out look like the bad ones, so nothing is changed"
        choice = auto.Choice((), warnings=(reason,))
    while choice.filters:
        picked = _measured(picture, recipe.following(choice, levels), mask)
        result = Runner(replace(picked, engine="model"), mask).restore(picture)
        after = levels_of(result.picture, recipe.pinned(levels))[0].values
        excess, only_specks = guard.review(levels.values, after, choice, picked.bayer)
        if not (excess or (only_specks and still)):
            _tell(choice)
            return Settled(picked, result)
        choice = auto.backed_off(choice, levels.values, picked.bayer, excess)
    _tell(choice)
    return Settled(asked.following(choice, levels))


def _tell(choice: auto.Choice) -> None:
    for note in choice.warnings:
        log.warning("%s", note)


def settle_for_video(frames: Sequence[Plane], recipe: Recipe, mask: Plane | None) -> Recipe:
    """The width stays the video's own, since later frames may be brighter than these."""
    asked = recipe = replace(recipe, bits=video_bits(frames[0], recipe))
    if recipe.filter == AUTO and recipe.value_range is None:
        recipe = _on_its_lattice(frames[-1], recipe)
    choices = [settle(frame, recipe, mask, still=False).recipe for frame in frames]
    votes = Counter(choice.filter for choice in choices if choice.filter != NONE)
    winner = votes.most_common(1)[0][0] if votes else NONE
    index = max(n for n, choice in enumerate(choices) if choice.filter == winner)
    chosen, whole = choices[index], asked if winner == NONE else recipe
    result = replace(chosen, bits=whole.bits, value_range=whole.value_range)
    if winner == NONE or (chosen.bits, chosen.value_range) == (result.bits, result.value_range):
        return result
    # Measurements and defaults hold for the width at which they were taken.
    options = dict(chosen.options)
    for option in (option for filter in chosen.chain for option in filter.options):
        if option.measured:
            options.pop(option.name)
        elif option.name in ("used_bits", "contrast") and chosen.bits:
            options.setdefault(option.name, option.default_for(chosen.bits))
    return _measured(frames[index], replace(result, options=options), mask)


def _on_its_lattice(frame: Plane, recipe: Recipe) -> Recipe:
    samples = fill_holes(frame, recipe.bayer)[0]
    learned = scale.learn(samples)
    if learned is None or not learned.is_exact or recipe.bits is None:
        return recipe
    low, high = learned.value_range
    step, bits = (high - low) / top_of(learned.bits), learned.bits
    if is_plain(frame.dtype):
        bits = max(int((top_of(recipe.bits) - low) / step).bit_length(), 8)
    elif not np.isclose(high, 1):
        bits = min(bits + HEADROOM, 16)
    return replace(recipe, bits=bits, value_range=(low, low + step * top_of(bits)))
