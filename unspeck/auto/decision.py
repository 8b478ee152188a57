"""How `auto` decides. A still is a sequence of one frame.

Each changed place is ranked among random places by the roughness of the corrected picture around
it, and by how much brighter that is than its wider surroundings. Damage ranks in the middle.
Changes that follow edges, curves or bright parts rank high, and are the scene.

Each finding with positive evidence is tried, and is kept if its changes pass the check. Any other
becomes a `left:` line. The result is a recipe that the user could have given as flags.
"""

import logging
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from unspeck.model.defects import Defects
from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane, distance
from unspeck.pipeline.frame import Cleaned, Frame, either
from unspeck.pipeline.plan import Plan
from unspeck.pipeline.recipe import FIXED, NONE, Recipe, levels_of
from unspeck.pipeline.run import run

from . import mosaics, scale, stages
from .clusters import Clusters
from .evidence import EVIDENCE, IN_OTHER_MOSAICS, Finding, fixed_defects, given
from .footage import last_few
from .peaks import windows_at
from .series import find_fixed
from .survey import JUDGED, Survey, judged

#: The most changed samples that are grouped, and the most places that are ranked.
MAX_CHANGES, PLACES = 20_000, 500
#: The greatest median rank that damage is given.
HIGHEST_RANK = 0.8
#: In samples from a place: the radii of its neighbourhood, and that of its wider surroundings.
INNER, OUTER, WIDER = 3, 5, 12
#: Along a line, places this far apart have unrelated surroundings.
APART = 32

_DISTANCE = abs(np.mgrid[-WIDER : WIDER + 1, -WIDER : WIDER + 1]).max(axis=0)
_NEAR = np.s_[:, WIDER - OUTER : WIDER + OUTER + 1, WIDER - OUTER : WIDER + OUTER + 1]


class Change(NamedTuple):
    """A picture's levels before and after a correction, and the samples that hold no data."""

    before: Plane
    after: Plane
    holes: Plane


def _features(plane: Plane, places: Plane, step: int) -> Plane:
    """The middle is left out, since a correction makes it smooth or leaves a rim there."""
    windows = windows_at(plane, places, WIDER, step).astype(np.float32)
    near, ring = windows[_NEAR], _DISTANCE[_NEAR[1:]] >= INNER
    roughness = abs(np.diff(near, axis=1))[:, ring[1:] & ring[:-1]].mean(axis=1)
    roughness += abs(np.diff(near, axis=2))[:, ring[:, 1:] & ring[:, :-1]].mean(axis=1)
    excess = near[:, ring].mean(axis=1) - np.median(windows[:, _DISTANCE >= WIDER - 1], axis=1)
    return np.array([roughness, excess])


def _ranks(change: Change, bayer: bool) -> tuple[Plane, float]:
    """The ranks of some of the larger changes, and how many independent places they stand for."""
    before, after, holes = change
    places = np.flatnonzero((before != after) & ~holes)
    places = places[:: len(places) // MAX_CHANGES + 1]
    if not places.size:
        return np.zeros((2, 0)), 0
    groups = Clusters.of(places, before.shape[1])
    sizes = groups.max(distance(before.take(places), after.take(places)))
    is_large = sizes >= np.median(sizes)
    count = len(np.unique(groups.labels[is_large])) + np.sum(is_large) / APART
    random = np.random.RandomState(0)  # its stream is frozen
    # A large group counts for the root of its size.
    places = places[is_large & (random.random(len(places)) * np.sqrt(groups.sum()) < 1)]
    own = _features(after, random.permutation(places)[:PLACES], 1 + bayer)
    anywhere = random.randint(0, after.size, 20 * PLACES)
    anywhere = np.r_[anywhere[~holes.take(anywhere)], places][:PLACES]
    others = np.sort(_features(after, anywhere, 1 + bayer))
    ends = [
        [np.searchsorted(*pair, side) for pair in zip(others, own)] for side in ("left", "right")
    ]
    return np.asarray(np.mean(ends, axis=0) / len(anywhere)), count


def follows_the_picture(changes: Iterable[Change], bayer: bool) -> bool:
    found = [_ranks(Change(*e), bayer) for change in changes for e in zip(*map(planes, change))]
    ranks, count = np.hstack([each for each, _ in found]), sum(n for _, n in found)
    if not ranks.size:
        return False
    # The median of a few ranks has a standard error of 0.5 / sqrt(count).
    return bool(np.median(ranks, axis=1).max() > max(HIGHEST_RANK, 0.5 + 1.5 / np.sqrt(count)))


log = logging.getLogger(__name__)
#: A correction may visibly change this many times the samples that looked damaged, and a few more.
OVERREACH, ALLOWANCE = 4, 100
#: Damage that only its own correction finds covers at most this share of the picture.
MAX_UNCOUNTED = 0.05
DAMAGE, AMBIGUOUS = "is damage", "is ambiguous"


def completed(plan: Plan, frames: Sequence[Frame]) -> Plan:
    """The plan with what its recipe leaves to be found or measured in these frames."""
    if plan.fixed is None and FIXED in plan.recipe.kinds_to_find:
        found = find_fixed(frames, plan.recipe)
        plan = replace(plan, fixed=Defects() if found is None else Defects.from_mask(found))
    if not (recipe := plan.recipe).unmeasured:
        return plan
    first, levels = frames[0], levels_of(judged(frames, recipe)[-1], recipe)[0]
    mask = either(first.known_bad, plan.fixed.mask(first.planes[0].shape) if plan.fixed else None)
    mask = stages.known_bad(levels.values, recipe, None if mask is None else mask[first.fields[0]])
    # A simulated core measures for itself, and so does the model in each frame of a sequence.
    is_fixed = plan.still and recipe.engine == "model" and len(recipe.chain) == 1
    return replace(plan, recipe=recipe.measured(levels, mask, fixed=is_fixed))


def _with_recipe(plan: Plan, recipe: Recipe) -> Plan:
    """Fixed defects are sought again under new criteria, as the printed flags would seek them."""
    criteria = attrgetter("sigma", "fwhm", "no_point_sources")
    fixed = plan.fixed if criteria(recipe) == criteria(plan.recipe) else None
    return replace(plan, recipe=recipe, fixed=fixed)


def _described(finding: Finding, share: float) -> str:
    percent = np.format_float_positional(100 * share, 2, fractional=False, trim="-")
    return f"{percent}% of samples {finding.seen}"


class _Trial(NamedTuple):
    """A plan, and some frames before and after it."""

    plan: Plan
    results: Sequence[Cleaned]

    @classmethod
    def of(cls, plan: Plan, frames: Sequence[Frame]) -> "_Trial":
        plan = completed(plan, frames)
        on_model = replace(plan, recipe=replace(plan.recipe, engine="model"))
        return cls(plan, list(run(on_model, last_few(frames))))

    @property
    def frames(self) -> list[Frame]:
        return [replace(each.frame, planes=each.planes) for each in self.results]

    def changes_from(self, earlier: "_Trial") -> tuple[float, list[Change]]:
        """The share of samples changed, and the changes to the frames that have the most."""
        recipe, pairs = self.plan.recipe, list(zip(earlier.frames, self.frames))
        shares, changes = [_changed_share(old.planes[0], new.planes[0]) for old, new in pairs], []
        for n in filter(shares.__getitem__, np.argsort(shares)[-JUDGED:]):
            before, after = (judged([each], recipe)[0] for each in pairs[n])
            old, holes = levels_of(before, recipe)
            new = levels_of(after, recipe.pinned(old))[0]
            holes = np.zeros(old.values.shape, bool) if holes is None else holes
            top, bottom, left, right = recipe.edges
            inside = np.s_[top : -bottom or None, left : -right or None]
            changes.append(Change(old.values[inside], new.values[inside], holes[inside]))
        return float(np.mean(shares)), changes


def _changed_share(old: Plane, new: Plane) -> float:
    old, new = np.asarray(old), np.asarray(new)
    return np.count_nonzero((old != new) & np.isfinite(old)) / old.size


def _verdict(finding: Finding, changes: list[Change]) -> str:
    if not finding.is_proven:
        return AMBIGUOUS
    visible = np.mean([np.mean(distance(old, new) > np.ptp(old) / 16) for old, new, _ in changes])
    most = OVERREACH * finding.share if finding.share else MAX_UNCOUNTED
    if visible > most + ALLOWANCE / changes[0].before.size:
        return "has a correction that changes too much"
    return "follows the picture" if follows_the_picture(changes, finding.recipe.bayer) else DAMAGE


def _for_samples(frames: Sequence[Frame], asked: Recipe, still: bool) -> Recipe | None:
    """A recipe with no filter yet, that suits the samples; or None for a mosaic that none suits."""
    picture = judged(frames, asked)[-1]
    recipe = replace(scale.scaled(picture, asked, still), filter=NONE)
    if recipe.has_other_mosaic:
        return recipe
    period = mosaics.period_of(levels_of(picture, recipe)[0].values)
    is_grey = picture[0, 0].size == 1 and not frames[0].is_yuv
    if period > mosaics.BAYER or (period == mosaics.BAYER and not is_grey):
        log.warning("this looks like %s, so nothing is changed%s", *mosaics.advice_for(period))
        return None
    if period == mosaics.BAYER and not recipe.bayer:
        log.warning("this looks like a Bayer mosaic, and is treated as one")
    return replace(recipe, bayer=recipe.bayer or period == mosaics.BAYER)


def decide(frames: Sequence[Frame], asked: Recipe, still: bool) -> tuple[Plan, Cleaned | None]:
    """The plan for these frames, and for a still its result if that had to be worked out."""
    nothing = Plan(replace(asked, filter=NONE, options={}, find=None), still, frames[0].kind)
    if (recipe := _for_samples(frames, asked, still)) is None:
        return replace(nothing, is_examined=False), None
    kept = first = _Trial(nothing, list(map(Cleaned.unchanged, last_few(frames))))
    survey, left, account = Survey(frames, recipe), dict[str, float](), list[str]()
    for evidence in IN_OTHER_MOSAICS if recipe.has_other_mosaic else EVIDENCE:
        if (finding := evidence(survey)) is None:
            continue
        verdict, share, trial = AMBIGUOUS, finding.share or 0, kept
        if finding.is_proven or finding.share is None:
            trial = _Trial.of(_with_recipe(kept.plan, finding.recipe), frames)
            changed, changes = trial.changes_from(kept)
            if evidence is not given and changed <= finding.negligible:
                continue
            verdict = DAMAGE if evidence is given else _verdict(finding, changes)
            share = share or changed
        account.append(f"{_described(finding, share)}, and that {verdict}")
        if verdict == DAMAGE:
            account += survey.account()
            earlier = survey if evidence is fixed_defects else None
            kept, survey = trial, Survey(trial.frames, trial.plan.recipe, earlier)
            continue
        flags = shlex.join(finding.recipe.flags())
        left[f"{_described(finding, share)}, which may be {finding.readings}; try: {flags}"] = share
        if evidence is given:
            break
        if finding.keep_edges:
            survey = Survey(survey.frames, survey.recipe.then(keep_edges=finding.keep_edges))
    plan = nothing if kept is first else replace(kept.plan, recipe=survey.recipe)
    is_result = kept is not first and plan == kept.plan and still and asked.engine == "model"
    lines = tuple(sorted(left, key=left.__getitem__, reverse=True))
    plan = replace(plan, left=lines, account=(*account, *survey.account()))
    return plan, kept.results[0] if is_result else None
