"""The one place where a recipe and the first frames of a source become a plan."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from unspeck.model.defects import Defects
from unspeck.model.exposure.series import Series
from unspeck.model.filter import Restored
from unspeck.model.filters.sensor import ADAPT, NOISE_CURVE
from unspeck.model.finders import FIXED
from unspeck.model.inputs import MASK
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO
from unspeck.values.frame import Frame, check_mask, either
from unspeck.values.plan import Plan
from unspeck.values.recipe import JOINER, NONE, Recipe

from . import cautions, dirt, header, scale, series, tramlines
from .automatic import Decision, decide, measured

#: The frames that planning looks at: to decide or measure, and to find a range for neighbours.
LOOK_AHEAD_FRAMES, RANGE_FRAMES = 25, 7
#: "auto" judges this many of them by themselves.
MOST_JUDGED = 4


def frames_needed(recipe: Recipe, dtype: np.dtype) -> int:
    """How many frames `plan_for` should be given, if there are so many."""
    if recipe.separately:
        return 1
    if recipe.filter == AUTO or recipe.unmeasured or recipe.compares_frames:
        return LOOK_AHEAD_FRAMES
    if any(filter.needs_sequence for filter in recipe.chain):
        return RANGE_FRAMES if dtype.kind == "f" else dirt.FEWEST_FRAMES
    # A second frame tells a sequence from a still, which matters only to a filter with a state.
    return 1 + any(filter.state_for(recipe.options) for filter in recipe.chain)


def plan_for(
    frames: Sequence[Frame], recipe: Recipe, *, more_may_come: bool = False
) -> tuple[Plan, Restored | None]:
    """The plan for frames of one kind that start with these.

    A lone picture is a still. If planning it took running the plan, the result is returned too.
    """
    first = frames[0]
    still = len(frames) == len(first.planes) == len(first.fields) == 1 and not more_may_come
    recipe = as_declared(first, recipe, still)
    recipe.check(first.known_bad is not None)
    check_mask(first.known_bad, first.planes[0].shape)
    if recipe.defect_table and first.known_bad is not None:
        Defects.from_mask(first.known_bad).check_room(recipe.defect_table)
    recipe = header.with_stated_noise(first, recipe)
    cautions.about_frames(frames, recipe)
    if any(filter.needs_sequence for filter in recipe.chain):
        recipe = dirt.for_neighbours(frames, recipe)
    fixed = None
    if still:
        series.of(frames, recipe)
        picture = _judged(frames, recipe)[0]
        decision = decide(picture, recipe, first.known_bad, variances=first.variances)
    else:
        decision, fixed = _for_frames(frames, recipe)
    if first.known_bad is not None:
        cautions.about_mask(first.known_bad, decision.recipe)
    plan = Plan(
        decision.recipe,
        still,
        decision.evidence,
        first.kind,
        fixed,
        decision.left,
        decision.account,
    )
    return plan, decision.result if still and recipe.engine == "model" else None


def as_declared(frame: Frame, recipe: Recipe, still: bool = True) -> Recipe:
    """The recipe with what the source declares, such as its width, unless it names that itself."""
    if frame.cfa:
        known = {"cfa": frame.cfa} | ({} if frame.black is None else {"black": frame.black})
        recipe = replace(recipe, bayer=True, declared=known)
    if recipe.filter == AUTO:
        # A later frame may have transparent pixels, though this one has none.
        hides = recipe.skip_transparent or (frame.transparent if still else frame.alpha) is not None
        recipe = replace(recipe, bayer=recipe.bayer or frame.bayer, skip_transparent=hides)
    return replace(recipe, bits=frame.bits) if recipe.bits is None else recipe


def _judged(frames: Sequence[Frame], recipe: Recipe) -> list[Plane]:
    """A few frames, evenly spaced; of each, the first field of the first plane."""
    # Counting back from the last keeps the choice away from a fade-in.
    count = min(len(frames), MOST_JUDGED) if recipe.filter == AUTO else 1
    places = np.linspace(len(frames) - 1, 0, count).round().astype(int)[::-1]
    rows = frames[-1].fields[0]
    return [frames[n].visible(frames[n].planes, recipe.skip_transparent)[0][rows] for n in places]


def _for_frames(frames: Sequence[Frame], asked: Recipe) -> tuple[Decision, Defects | None]:
    """Scratches and dirt are sought first in footage; a sensor's hits only look like dirt."""
    first, pictures = frames[0], _judged(frames, asked)
    if asked.filter != AUTO and not asked.compares_frames:
        return _for_sequence(pictures, asked, first), None
    wide = replace(asked, bits=scale.sequence_bits(pictures[0], asked))
    channels = series.of(frames, scale.for_sequence(pictures[-1], wide)[0])
    is_open = asked.filter == AUTO and not asked.bayer and first.known_bad is None
    is_footage = is_open and not series.has_hits_or_sources(channels, first)
    is_viewed = is_footage and series.is_for_viewing(channels, first)
    if is_viewed and (scratched := _for_scratches(frames, asked)):
        return scratched, None
    if is_footage and (dirty := _for_dirt(frames, asked)):
        return dirty, None
    seeks = asked.filter == AUTO or FIXED in asked.kinds_to_find
    fixed, faint = series.fixed(channels, asked, first) if seeks else (None, 0)
    whole = channels[0] if len(channels) == len(first.planes) == len(first.fields) == 1 else None
    decision = _for_sequence(pictures, asked, first, fixed, whole)
    if is_viewed and fixed is None:
        decision = tramlines.unless_uprights(decision, frames, asked)
    if faint:
        left = f"{faint} faint fixed defects; --sigma 1 would mend them"
        decision = decision._replace(left=(*decision.left, left))
    if fixed is None or not decision.recipe.takes(MASK):
        return decision, None
    kinds = dict.fromkeys([FIXED, *decision.recipe.kinds_to_find])
    evidence = f"{FIXED}: {np.count_nonzero(fixed)} pixels are off in all of {len(frames)} frames"
    return decision._replace(
        recipe=replace(decision.recipe, find=",".join(kinds)),
        evidence=(evidence, *decision.evidence),
        account=(evidence, *decision.account),
    ), Defects.from_mask(fixed)


def _for_sequence(
    pictures: Sequence[Plane],
    asked: Recipe,
    first: Frame,
    fixed: Plane | None = None,
    among: Series | None = None,
) -> Decision:
    """What most of these pictures ask for, at a width that suits brighter ones too."""
    mask = either(first.known_bad, fixed)
    mask = None if mask is None else mask[first.fields[0]]
    if asked.filter != AUTO and not asked.unmeasured:
        return decide(pictures[-1], asked, mask)
    asked = replace(asked, bits=scale.sequence_bits(pictures[0], asked))
    scaled, conservative = scale.for_sequence(pictures[-1], asked)
    judge = partial(decide, still=False, conservative=conservative, series=among)
    decisions = [judge(picture, scaled, mask)._replace(result=None) for picture in pictures]
    picks = [(each.recipe.filter, each.recipe.mend) for each in decisions]
    votes = Counter(pick for pick in picks if pick != (NONE, None))
    winner = votes.most_common(1)[0][0] if votes else picks[-1]
    index = max(n for n, pick in enumerate(picks) if pick == winner)
    decision, chosen = decisions[index], decisions[index].recipe
    if chosen.does_nothing or (chosen.bayer and first.is_yuv):
        nothing = replace(asked, filter=NONE, options={}, find=None)
        return decision._replace(recipe=nothing, evidence=())
    if widths := [each.recipe.fwhm for each in decisions if each.recipe.fwhm]:
        chosen = replace(chosen, fwhm=min(widths), no_point_sources=False)  # seeing changes
    recipe = replace(chosen, bits=scaled.bits, value_range=scaled.value_range)
    # A camera's gain changes.
    follows_gain = asked.filter == AUTO and chosen.bayer
    if recipe == chosen and not follows_gain:
        return decision._replace(recipe=recipe)
    # Measurements and defaults hold for the width at which they were taken.
    options = dict(chosen.options)
    for option in (option for filter in chosen.chain for option in filter.options):
        if option.name in NOISE_CURVE and asked.options.get(option.name) is None:
            options.pop(option.name, None)
        elif option.follows_detail and chosen.bits:
            options.setdefault(option.name, option.default_for(chosen.bits))
    is_fixed = asked.filter == AUTO and not follows_gain
    recipe = measured(pictures[index], replace(recipe, options=options), mask, fixed=is_fixed)
    return decision._replace(recipe=recipe)


def _for_scratches(frames: Sequence[Frame], asked: Recipe) -> Decision | None:
    """The filter for line scratches, if "auto" sees any, and then those for what is left."""
    if (found := tramlines.find(frames, asked)) is None:
        return None
    lines, mended = found
    if (rest := _for_dirt(mended, asked)) is None:
        rest = _for_sequence(_judged(mended, asked), asked, frames[0])
        rest = tramlines.unless_uprights(rest, mended, asked)
    # A film's grain can pass for a sensor's noise.
    return lines if rest.recipe.has_option(ADAPT.name) else tramlines.before(lines, rest)


def _for_dirt(frames: Sequence[Frame], asked: Recipe) -> Decision | None:
    """The filter for dirt, if "auto" sees any, and then filters for damage that outlasts it."""
    if (found := dirt.find(frames, asked)) is None:
        return None
    if found.recipe.does_nothing:
        return found
    asked, left = replace(asked, bits=found.recipe.bits, value_range=found.recipe.value_range), []
    for picture in dirt.corrected_samples(frames, found.recipe):
        left.append(picture)
        if decide(picture, asked, None).recipe.filter == NONE:
            return found
    if len(left) < 2:
        return found
    rest = _for_sequence(left, asked, frames[0])
    if (
        rest := tramlines.unless_uprights(rest, [Frame((each,)) for each in left], asked)
    ).recipe.filter == NONE:
        return found
    both = replace(
        rest.recipe,
        filter=found.recipe.filter + JOINER + rest.recipe.filter,
        options={**rest.recipe.options, **found.recipe.options},
        keep_movers=True,
        **{name: getattr(asked, name) for name in ("sigma", "mend", "fwhm", "no_point_sources")},
    )
    return Decision(both, found.evidence + rest.evidence)
