"""Warnings for settings that do not suit the samples, and for results that are partly made up."""

import logging

import numpy as np

from unspeck.levels import Levels
from unspeck.model.diagnosis import mosaics
from unspeck.model.diagnosis.auto import used_bits_of
from unspeck.model.filter import Filter, planes
from unspeck.model.filters.fill import INPAINTING
from unspeck.model.inputs import MASK
from unspeck.model.operators.windows import Plane
from unspeck.recipe import Recipe

log = logging.getLogger(__name__)
#: Defaults for this many more bits than the detail spans are too coarse to see most damage.
UNUSED_BITS = 3


def about_holes(picture: Plane, recipe: Recipe) -> None:
    if picture.dtype.kind == "f" and not recipe.keep_nan and not np.isfinite(picture).all():
        log.warning(
            "NaN and infinite samples are filled in from their neighbours; --keep-nan keeps them"
        )


def about_named(levels: Levels, recipe: Recipe) -> None:
    """A named filter runs as it is told to, so the user hears what `auto` would have seen."""
    if not recipe.chain:
        return
    is_grey = levels.values[0, 0].size == 1
    period = mosaics.period_of(levels.values, at_a_glance=True) if is_grey else 1
    if period == mosaics.BAYER and not recipe.bayer:
        log.warning("this looks like a Bayer mosaic, whose colours will mix; add --bayer")
    elif period > mosaics.BAYER:
        log.warning("this looks like %s, whose colours will mix", mosaics.name_of(period))
    scaled = [o for f in recipe.chain for o in f.options if callable(o.default)]
    if (
        not scaled
        or levels.bits - 8 < UNUSED_BITS
        or {o.name for o in scaled} & set(recipe.options)
    ):
        return
    used = used_bits_of(levels.values, bits=levels.bits, bayer=recipe.bayer)
    names = {option.name for option in scaled} - {"low", "high"}
    if names and used <= levels.bits - UNUSED_BITS:
        unused = levels.bits - used
        cures = {
            o.flag: int(o.default_for(levels.bits)) >> unused for o in scaled if o.name in names
        }
        cures |= {"--used-bits": used} if "used_bits" in names else {}
        log.warning(
            "the detail spans about %d of %d bits, so at its defaults %s misses most damage; "
            "add %s, or use auto",
            *(used, levels.bits, recipe.filter),
            " ".join(f"{flag} {value}" for flag, value in cures.items()),
        )


def about_mask(mask: Plane, recipe: Recipe) -> None:
    from scipy import ndimage  # slow to import

    if 2 * np.count_nonzero(mask) > mask.size:
        log.warning(
            "the mask marks %.4g%% of the pixels as bad; if it is 1 for good pixels, invert it",
            100 * mask.mean(),
        )
    depths = [_depth(filter, recipe) for filter in recipe.chain if MASK in filter.inputs]
    if not depths:
        return
    side = 2 * max(depths) + 1
    apart = recipe.bayer and max(depths) == INPAINTING.depth
    middles = [ndimage.minimum_filter(each, side) for each in planes(mask, apart)]
    if max(depths) < INPAINTING.depth:  # `sensor` takes the rim of such a hole for an edge
        middles = [ndimage.maximum_filter(each, side) for each in middles]
    deep = sum(map(np.count_nonzero, middles))
    if deep:
        log.warning(
            "%s masked pixels lie too deep in their holes to fill, and stay as they are; "
            "%s fills holes up to %d across",
            *(f"{deep:,}", recipe.filter, (side - 1) * (1 + apart)),
        )


def _depth(filter: Filter, recipe: Recipe) -> int:
    """How far from a good sample this filter fills a masked one."""
    if filter.name == "fill":
        return INPAINTING.depth
    return 1 if recipe.options.get("stages") == 1 else 2
