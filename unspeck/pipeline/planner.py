"""Planning: where a source needs a new plan, how frames and a recipe give one, and its warnings."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from unspeck.auto import footage, mosaics, scale, shots
from unspeck.auto.background import with_header_noise
from unspeck.auto.decision import completed, decide
from unspeck.auto.series import FEWEST_FRAMES
from unspeck.auto.shots import Start
from unspeck.auto.survey import judged
from unspeck.model.defects import Defects
from unspeck.model.filter import planes
from unspeck.model.filters.sensor import MOSAIC
from unspeck.model.operators.windows import Plane, sampled
from unspeck.model.options import AUTO, PREVIOUS
from unspeck.model.sensor.datapath import COLOUR_ORDERS

from .frame import Cleaned, Frame, check_mask
from .levels import lone_holes, own_range
from .plan import Plan
from .recipe import Recipe, levels_of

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
        name = next(filter.name for filter in recipe.chain if PREVIOUS in filter.inputs)
        log.warning("%s needs a frame before and after, so it changes nothing here", name)
    elif len(frames) < 3 and recipe.options.get("steady") != "mend" and recipe.has_option("steady"):
        log.warning("one frame cannot tell a scratch from a pole; --steady mend takes out both")
    if recipe.chain and first.bayer and not recipe.bayer:
        log.warning("the file says that it is a Bayer mosaic, whose colours will mix; add --bayer")
    if recipe.chain and not recipe.skip_transparent and first.transparent is not None:
        log.warning("the colour of transparent pixels can reach others; add --skip-transparent")


def about_named(picture: Plane, recipe: Recipe) -> None:
    """A named filter runs as it is told to, so the user hears what `auto` would have seen."""
    if not recipe.chain:
        return
    if picture.dtype.kind == "f":  # whose levels cost more to make than a quick filter does
        recipe = replace(recipe, value_range=recipe.value_range or own_range(np.asarray(picture)))
        picture = sampled(picture)
    levels = levels_of(picture, recipe)[0]
    is_grey = levels.values[0, 0].size == 1
    period = mosaics.period_of(levels.values, at_a_glance=True) if is_grey else 1
    if period == mosaics.BAYER and not recipe.bayer:
        log.warning("this looks like a Bayer mosaic, whose colours will mix; add --bayer")
    elif period > mosaics.BAYER and not recipe.has_other_mosaic:
        log.warning("this looks like %s, whose colours will mix%s", *mosaics.advice_for(period))
    scaled = [o for f in recipe.chain for o in f.options if callable(o.default)]
    if (
        not scaled
        or levels.bits - 8 < UNUSED_BITS
        or {o.name for o in scaled} & set(recipe.options)
    ):
        return
    used = scale.used_bits(sampled(levels.values, mosaics.GLANCE_SIDE), levels.bits, recipe.bayer)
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


#: The frames that planning looks at: to decide or measure, and to find a range for neighbours.
LOOK_AHEAD_FRAMES, RANGE_FRAMES = 25, 7
#: Planning holds no more than this, or else the fewest frames that can be compared.
LOOK_AHEAD_BYTES = 128 << 20
#: To find the plans that start at some frames takes this many more before and after them.
MARGIN = max(shots.MARGIN, LOOK_AHEAD_FRAMES + shots.BESIDE)


def frames_needed(recipe: Recipe, dtype: np.dtype) -> int:
    """How many frames `plan_for` should be given, if there are so many."""
    if recipe.separately:
        return 1
    if recipe.filter == AUTO or recipe.unmeasured or recipe.compares_frames:
        return LOOK_AHEAD_FRAMES
    if any(filter.needs_sequence for filter in recipe.chain):
        return RANGE_FRAMES if dtype.kind == "f" else FEWEST_FRAMES
    # A second frame tells a sequence from a still, which matters only to a filter with a state.
    return 1 + any(filter.state_for(recipe.options) for filter in recipe.chain)


def is_by_shot(recipe: Recipe) -> bool:
    """Whether each shot gets a plan of its own, and not all frames of one kind."""
    return (recipe.filter == AUTO or recipe.compares_frames) and not recipe.separately


def plan_reach(recipe: Recipe) -> float:
    """How many frames before a frame its plan may have started."""
    return shots.PERIOD + LOOK_AHEAD_FRAMES if is_by_shot(recipe) else np.inf


def with_samples(frames: Iterable[Frame], recipe: Recipe) -> Iterator[tuple[Frame, list[Frame]]]:
    """Each frame, and if a new plan starts with it, the frames to make that from."""
    for _, alike in groupby(frames, attrgetter("number" if recipe.separately else "kind")):
        if is_by_shot(recipe):
            marked = shots.marked(alike)
        else:
            marked = ((frame, None if n else Start.SHOT) for n, frame in enumerate(alike))
        ahead = deque[tuple[Frame, Start | None]]()
        while ahead or _read(marked, ahead):
            (frame, start), sample = ahead[0], list[Frame]()
            most = (
                min(
                    frames_needed(recipe, frame.planes[0].dtype),
                    max(-(-LOOK_AHEAD_BYTES // frame.nbytes), FEWEST_FRAMES),
                )
                if start
                else 0
            )
            while len(sample) < most and (len(sample) < len(ahead) or _read(marked, ahead)):
                if sample and ahead[len(sample)][1] is Start.SHOT:
                    break
                sample.append(ahead[len(sample)][0])
            # The last few frames of a shot are less evidence than its plan had.
            yield ahead.popleft()[0], sample * (start is Start.SHOT or 2 * len(sample) > most)


def _read(
    source: Iterator[tuple[Frame, Start | None]], ahead: deque[tuple[Frame, Start | None]]
) -> bool:
    if found := next(source, None):
        ahead.append(found)
    return bool(found)


def is_still(frames: Sequence[Frame]) -> bool:
    return len(frames) == len(frames[0].planes) == len(frames[0].fields) == 1


def plan_for(
    frames: Sequence[Frame], recipe: Recipe, *, more_may_come: bool = False
) -> tuple[Plan, Cleaned | None]:
    """The plan for frames of one kind that start with these.

    A lone picture is a still. If planning it took running the plan, the result is returned too.
    """
    first, still, result = frames[0], is_still(frames) and not more_may_come, None
    recipe = as_declared(first, recipe, still)
    recipe.check(first.known_bad is not None)
    check_mask(first.known_bad, first.planes[0].shape)
    if recipe.defect_table and first.known_bad is not None:
        Defects.from_mask(first.known_bad).check_room(recipe.defect_table)
    recipe = with_header_noise(first, recipe)
    about_frames(frames, recipe)
    if recipe.filter == AUTO:
        plan, result = decide(frames, recipe, still)
    else:
        if any(filter.needs_sequence for filter in recipe.chain):
            recipe = footage.for_neighbours(frames, recipe)
        if recipe.unmeasured and not still:
            recipe = replace(recipe, bits=scale.sequence_bits(first.planes[0], recipe))
        about_named(judged(frames, recipe)[-1], recipe)
        plan = completed(Plan(recipe, still, first.kind), frames)
    if first.known_bad is not None:
        about_mask(first.known_bad, plan.recipe)
    return plan, result


def as_declared(frame: Frame, recipe: Recipe, still: bool = True) -> Recipe:
    """The recipe with what the source declares, such as its width, unless it names that itself."""
    known: dict[str, object] = {} if frame.black is None else {"black": frame.black}
    if frame.cfa in COLOUR_ORDERS:
        recipe = replace(recipe, bayer=True, declared=known | {"cfa": frame.cfa})
    elif frame.cfa and recipe.keeps_any_mosaic:
        recipe = replace(recipe, options={MOSAIC.name: frame.cfa, **recipe.options}, declared=known)
    if recipe.filter == AUTO:
        # A later frame may have transparent pixels, though this one has none.
        hides = recipe.skip_transparent or (frame.transparent if still else frame.alpha) is not None
        recipe = replace(recipe, bayer=recipe.bayer or frame.bayer, skip_transparent=hides)
    return replace(recipe, bits=frame.bits) if recipe.bits is None else recipe
