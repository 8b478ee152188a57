"""What software does after the filters: it keeps their sure changes, and mends the hits left."""

import numpy as np

from unspeck.model.exposure import HITS, gate, hits
from unspeck.model.exposure.stated import Stated
from unspeck.model.filter import Restored, planes
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import in_any_channel
from unspeck.values.recipe import Recipe


def applies(recipe: Recipe) -> bool:
    return bool(recipe.sigma and recipe.chain) or HITS in recipe.kinds_to_mend


def settled(
    before: Plane, after: Plane, known: Plane | None, recipe: Recipe, stated: Stated
) -> Restored:
    """`after` is changed in place, unless it is `before`."""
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
            hits.mend(old, new, recipe.bayer, criteria)
    flags = before != after
    if proposed is not None:  # a mark that is sure in one channel is in all
        flags = np.broadcast_to(in_any_channel(flags).T, flags.T.shape).T.copy()
        np.copyto(after, proposed, where=flags)
    if known is not None:
        flags[known] = True
    return Restored(after, flags)
