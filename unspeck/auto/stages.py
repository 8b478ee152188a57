"""The software stages around a frame's filters: `--find` before, `--sigma` and `--mend` after."""

import numpy as np

from unspeck.model.filter import Restored, planes
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.frame import either, in_any_channel
from unspeck.pipeline.recipe import HITS, Recipe

from . import dust, gate, lines, outliers
from .background import Stated


def known_bad(picture: Plane, recipe: Recipe, mask: Plane | None) -> Plane | None:
    """The user's mask, and the pixels that have a kind of damage to find in any channel."""
    kinds, bayer = recipe.kinds_to_find, recipe.bayer
    if "dots" in kinds:
        mask = either(mask, outliers.dots(picture))
    for channel in planes(picture):
        if "specks" in kinds:
            mask = either(mask, outliers.specks(channel, bayer))
        if "lines" in kinds:
            mask = either(mask, lines.find(channel, bayer))
        if "dust" in kinds:
            found = np.empty(channel.shape, bool)
            for plane, part in zip(planes(channel, bayer), planes(found, bayer)):
                part[:] = dust.find(plane)
            mask = either(mask, found)
    return mask


def has_after(recipe: Recipe) -> bool:
    return bool(recipe.sigma and recipe.chain) or HITS in recipe.kinds_to_mend


def after_filters(
    before: Plane, after: Plane, known: Plane | None, recipe: Recipe, stated: Stated
) -> Restored:
    """Keep the significant changes, and correct the hits that are left.

    `after` is changed in place, unless it is `before`.
    """
    after = before.copy() if np.may_share_memory(before, after) else after
    proposed = after.copy() if recipe.shared_mask else None
    is_unknown = True if known is None else ~known
    for old, new in zip(planes(before), planes(after)):
        if HITS not in recipe.kinds_to_mend and not np.any(old != new, where=is_unknown):
            continue
        criteria = stated.criteria(new, recipe.bayer, recipe.sigma or 0)
        if recipe.sigma and recipe.chain:
            places = gate.doubtful(old, new, recipe.bayer, criteria, known)
            new.put(places, old.take(places))
        if HITS in recipe.kinds_to_mend:
            outliers.correct_hits(old, new, recipe.bayer, criteria)
    flags = before != after
    if proposed is not None:  # a mark that is sure in one channel is in all
        flags = np.broadcast_to(in_any_channel(flags).T, flags.T.shape).T.copy()
        np.copyto(after, proposed, where=flags)
    if known is not None:
        flags[known] = True
    return Restored(after, flags)
