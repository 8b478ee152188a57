"""Holding each frame against the frames beside it, with only a few in memory."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from unspeck.model.exposure import transients
from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned
from unspeck.values.levels import Levels
from unspeck.values.recipe import Recipe, levels_of


def _mended(held: deque[tuple[Cleaned, Levels]], index: int, recipe: Recipe) -> Cleaned:
    (cleaned, own), places = held[index], transients.beside(index, len(held))
    if len(places) < 2:
        return cleaned
    others = [_like(own, held[n][1], recipe) for n in places]
    values, stated = own.values.copy(), recipe.stated(own, cleaned.frame.variances)
    for plane, *beside in zip(*map(planes, (values, *others))):
        criteria = stated.criteria(plane, recipe.bayer, recipe.sigma or 0)
        plane.put(*transients.mend(plane, beside, recipe.bayer, criteria))
    picture, changed = cleaned.planes[0].copy(), values != own.values
    changed &= np.ma.filled(np.isfinite(picture), False)
    if cleaned.frame.no_data is not None:
        changed[cleaned.frame.no_data] = False
    np.copyto(np.asarray(picture), own.samples_for(values), where=changed)
    return cleaned._replace(
        planes=(picture, *cleaned.planes[1:]), flags=(changed, *cleaned.flags[1:])
    )


def _like(own: Levels, other: Levels, recipe: Recipe) -> Plane:
    if (own.shift, own.spread, own.bits) == (other.shift, other.spread, other.bits):
        return other.values
    return levels_of(other.samples, recipe.pinned(own))[0].values


def without_transients(frames: Iterable[Cleaned], recipe: Recipe) -> Iterator[Cleaned]:
    """Of YUV, only the luma is searched."""
    held, index = deque[tuple[Cleaned, Levels]](), 0
    for arrival in chain(frames, [None]):
        if arrival is not None:
            visible = arrival.frame.visible(arrival.planes, recipe.skip_transparent)[0]
            held.append((arrival, levels_of(visible, recipe)[0]))
            if len(held) > transients.OTHERS + 1:
                held.popleft()
                index -= 1
        is_full = len(held) > transients.OTHERS
        while index < (len(held) if arrival is None else is_full * (transients.OTHERS // 2 + 1)):
            yield _mended(held, index, recipe)
            index += 1
