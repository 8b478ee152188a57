"""Warnings for settings that do not suit the samples, and for results that are partly made up."""

import logging
from collections.abc import Sequence

import numpy as np

from unspeck.auto import mosaics, scale
from unspeck.auto.series import FEWEST_FRAMES
from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Frame
from unspeck.values.holes import lone_holes
from unspeck.values.levels import Levels
from unspeck.values.recipe import Recipe

log = logging.getLogger(__name__)
#: Defaults for this many more bits than the detail spans are too coarse to see most damage.
UNUSED_BITS = 3


def about_frames(frames: Sequence[Frame], recipe: Recipe) -> None:
    first, pictures = frames[0], (frame.planes[0] for frame in frames)
    is_float = first.planes[0].dtype.kind == "f"
    may_fill = is_float and not recipe.keep_nan and first.no_data is None
    if may_fill and any(lone_holes(each).any() for each in pictures):
        log.warning(
            "lone NaN and infinite samples are filled from their neighbours; --keep-nan keeps them"
        )
    if recipe.compares_frames and len(frames) < FEWEST_FRAMES:
        log.warning("fixed defects and transients show only in three frames or more")
    if recipe.takes_neighbours and len(frames) < 3:
        name = next(filter.name for filter in recipe.chain if filter.neighbours)
        log.warning("%s needs a frame before and after, so it changes nothing here", name)
    elif len(frames) < 3 and recipe.options.get("steady") != "mend" and recipe.has_option("steady"):
        log.warning("one frame cannot tell a scratch from a pole; --steady mend takes out both")
    if recipe.chain and first.bayer and not recipe.bayer:
        log.warning("the file says that it is a Bayer mosaic, whose colours will mix; add --bayer")
    if recipe.chain and not recipe.skip_transparent and first.transparent is not None:
        log.warning("the colour of transparent pixels can reach others; add --skip-transparent")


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
    used = scale.used_bits(levels.values, levels.bits, recipe.bayer)
    names = {option.name for option in scaled if option.follows_detail}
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
    fillers = [(f.fill_depth(recipe.options), f) for f in recipe.chain if f.fill_depth]
    if not fillers:
        return
    depth, filter = max(fillers, key=lambda filler: filler[0])
    side, apart = 2 * depth + 1, recipe.bayer and not filter.together
    middles = [ndimage.minimum_filter(each, side) for each in planes(mask, apart)]
    if filter.together:  # such a filter takes the rim of a deep hole for an edge
        middles = [ndimage.maximum_filter(each, side) for each in middles]
    deep = sum(map(np.count_nonzero, middles))
    if deep:
        log.warning(
            "%s masked pixels lie too deep in their holes to fill, and stay as they are; "
            "%s fills holes up to %d across",
            *(f"{deep:,}", recipe.filter, (side - 1) * (1 + apart)),
        )
