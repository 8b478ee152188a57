"""Running a plan on frames in order: each plane and field apart, or a frame with its neighbours."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise, starmap

import numpy as np

from unspeck.auto import transients
from unspeck.auto.background import Priors
from unspeck.model.filter import Restored, planes
from unspeck.model.filters import transient
from unspeck.model.operators.windows import Plane
from unspeck.model.options import NEXT

from .engines import Runner, refilled
from .frame import (
    FIELDS,
    Cleaned,
    Frame,
    averaged,
    coarser,
    either,
    either_flag,
    in_any_channel,
    joined,
    parted,
)
from .neighbours import FrameWindow, over_frames, with_movers_kept, with_neighbours
from .plan import Plan
from .recipe import TRANSIENTS, Recipe, is_shared, levels_of

#: The parts of a recipe that say how samples reach a filter.
_FORMAT_FIELDS = ("engine", "bits", "bayer", "value_range", "skip_transparent")


def run(plan: Plan, frames: Iterable[Frame]) -> Iterator[Cleaned]:
    """Clean frames of one kind, in order."""
    fixed = lru_cache(maxsize=1)(plan.fixed.mask) if plan.fixed else lambda _: None

    def unchanged(frame: Frame) -> Cleaned:
        return Cleaned.unchanged(frame, fixed(frame.planes[0].shape))

    # Unlike a generator, a map goes on after a frame that it had to refuse.
    cleaned: Iterator[Cleaned] = map(unchanged, frames)
    if TRANSIENTS in plan.recipe.kinds_to_mend:
        cleaned = _without_transients(cleaned, plan.recipe)
    for part in plan.recipe.parts():
        if part.engine == "model" and any(e.runs_over_frames(part.options) for e in part.chain):
            cleaned = starmap(_after_whole, over_frames(cleaned, part))
        elif part.takes(NEXT):
            steps = _among_neighbours(cleaned, part, plan.still)
            is_tracked = part.keep_movers and part.takes_neighbours
            cleaned = with_movers_kept(steps, part) if is_tracked else (e for _, e, _ in steps)
        else:
            cleaned = map(_FrameRunner(part, plan.still), cleaned)
    edges = plan.recipe.edges
    return map(partial(_with_edges_kept, edges), cleaned) if any(edges) else cleaned


def _with_edges_kept(edges: list[int], cleaned: Cleaned) -> Cleaned:
    (top, bottom, left, right), kept = edges, np.ones(cleaned.planes[0].shape[:2], bool)
    kept[top : -bottom or None, left : -right or None] = False
    return cleaned.taken_back(kept, Cleaned.unchanged(cleaned.frame))


def _woven(fields: Sequence[Restored]) -> Restored:
    if len(fields) == 1:
        return fields[0]
    shape = (sum(len(field.picture) for field in fields), *fields[0].picture.shape[1:])
    whole = Restored(np.empty(shape, fields[0].picture.dtype), np.empty(shape, bool))
    for start, field in enumerate(fields):
        whole.picture[start::2], whole.flags[start::2] = field
    return whole


def _after(before: Cleaned, results: Sequence[Restored]) -> Cleaned:
    flags = (either_flag(old, new.flags) for old, new in zip(before.flags, results))
    return before._replace(planes=tuple(each.picture for each in results), flags=tuple(flags))


def _after_whole(before: Cleaned, result: Restored) -> Cleaned:
    """`result` is for all the planes as one picture."""
    frame = before.frame
    if not frame.is_yuv:
        return _after(before, [result])
    apart = parted(result.picture, before.planes, frame.steps, len(frame.fields) > 1)
    flags = in_any_channel(result.flags), *before.flags[1:]
    return _after(before, list(map(Restored, apart, flags)))


def _among_neighbours(
    frames: Iterable[Cleaned], recipe: Recipe, still: bool
) -> Iterator[tuple[Cleaned, Cleaned, bool]]:
    """Each frame before and after, and whether it repeats the one before."""
    runners = [Runner(recipe, video=not still) for _ in FIELDS]
    for before, windows in with_neighbours(frames, recipe):
        each = zip(runners, windows)
        result = _woven([r.restore(w.picture, previous=w.previous, next=w.next) for r, w in each])
        yield before, _after_whole(before, result), windows[0].is_repeat


def _without_transients(frames: Iterable[Cleaned], asked: Recipe) -> Iterator[Cleaned]:
    """The `transient` filter on every frame of a stack, less its changes to real flashes.

    It runs with each consecutive pair of the four nearest frames, since other hits in one pair can
    hide a hit or make it look like a moving object.
    """
    recipe = Recipe(
        filter=transient.FILTER.name,
        options={name: value for name, value in asked.options.items() if is_shared(name)},
        keep_nan=True,
        **{name: getattr(asked, name) for name in _FORMAT_FIELDS},
    )
    runner = Runner(recipe)

    def corrected(window: FrameWindow, variances: Plane | None) -> Restored:
        result = Restored(window.picture, np.zeros(window.picture.shape, bool))
        for previous, next in pairwise(window.nearest):
            picture, flags = runner.restore(result.picture, previous=previous, next=next)
            result = Restored(picture, result.flags | flags)
        if not result.flags.any():
            return result
        levels = levels_of(window.picture, recipe)[0]
        priors = Priors.by(asked, levels, None if variances is None else variances[window.rows])
        pictures = result.picture, *window.nearest
        values = (levels_of(each, recipe.pinned(levels))[0].values for each in pictures)
        kept = np.zeros(levels.values.shape, bool)
        for flags, before, after, *others in zip(*map(planes, (kept, levels.values, *values))):
            criteria = priors.criteria(before, recipe.bayer, asked.sigma or 0)
            flags.put(transients.unsupported(before, after, others, recipe.bayer, criteria), True)
        np.copyto(np.asarray(result.picture), np.asarray(window.picture), where=kept)
        return Restored(result.picture, result.flags & ~kept)

    for before, windows in with_neighbours(frames, recipe):
        yield _after_whole(before, _woven([corrected(w, before.frame.variances) for w in windows]))


class _FrameRunner:
    """Runs filters that take no other frame. Each plane and field keeps a state of its own."""

    def __init__(self, recipe: Recipe, still: bool) -> None:
        self._recipe, self._still = recipe, still
        self._runners: dict[tuple[str, int, int | None], Runner] = {}

    def __call__(self, before: Cleaned) -> Cleaned:
        recipe = self._recipe
        if not (recipe.shared_mask and before.frame.is_yuv):
            return _after(before, self._apart(before, recipe))
        # A `Runner` shares marks among channels, but sees only one of these planes.
        for filter in recipe.chain:
            results = self._apart(before, replace(recipe, filter=filter.name, shared_mask=False))
            before = _after(
                before, self._shared(before, results) if filter.finds_marks else results
            )
        return before

    def _apart(self, before: Cleaned, recipe: Recipe) -> list[Restored]:
        frame = before.frame

        def restore(index: int, plane: Plane, rows: slice) -> Restored:
            if (key := (recipe.filter, index, rows.start)) not in self._runners:
                mask = either(frame.known_bad, before.fixed)
                mask = None if mask is None else coarser(mask, frame.steps[index])[rows]
                self._runners[key] = Runner(recipe, mask, video=not self._still)
            variances = None if frame.variances is None else frame.variances[rows]
            return self._runners[key].restore(plane[rows], variances)

        return [
            _woven(list(map(partial(restore, index, plane), frame.fields)))
            for index, plane in enumerate(frame.visible(before.planes, recipe.skip_transparent))
        ]

    def _shared(self, before: Cleaned, results: list[Restored]) -> list[Restored]:
        """Fill, in every plane, the pixels that changed in any."""
        frame, recipe = before.frame, self._recipe
        interlaced, bits = len(frame.fields) > 1, recipe.bits or frame.planes[0].itemsize * 8
        changed = [
            np.asarray(old) != np.asarray(new.picture) for old, new in zip(before.planes, results)
        ]
        pixels, shared = in_any_channel(joined(changed, frame.steps, interlaced)), []
        for plane, own, step in zip(map(np.asarray, before.planes), changed, frame.steps):
            marks = averaged(pixels, own, step, interlaced) > 0
            shared.append(
                _woven([refilled(plane[r], marks[r], recipe, bits) for r in frame.fields])
            )
        return shared
