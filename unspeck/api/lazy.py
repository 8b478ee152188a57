"""Cleaning Dask arrays without computing them. The results are those of the arrays in memory."""

import sys
from itertools import islice, pairwise
from typing import Any

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.planner import MARGIN, frames_needed, is_by_shot, plan_reach
from unspeck.pipeline.stream import Schedule, cleaned, numbered, schedule_of
from unspeck.source.arrays import array_frames, as_mask, as_picture
from unspeck.values.plan import overlap_of
from unspeck.values.recipe import Recipe

from .still import restored, with_warnings


def is_lazy(array: object) -> bool:
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


def _check(array: Any, picture_shape: tuple[int, ...], recipe: Recipe, mask: object) -> None:
    """Refuse at once what needs no sample to be seen."""
    if np.isnan(array.shape).any():
        raise InputError("the Dask array's shape is unknown; call compute_chunk_sizes() on it")
    as_picture(np.broadcast_to(np.zeros((), array.dtype), picture_shape))
    recipe.check(mask is not None)


def _restored(picture: Plane, recipe: Recipe, mask: Plane | None) -> tuple[Plane, ...]:
    return tuple(restored(picture, recipe, mask))


def lazily_restored(array: Any, recipe: Recipe, mask: Any) -> Restored:
    """A picture is one task, since its range, noise and damage are judged as a whole."""
    from dask import delayed
    from dask.array import from_delayed

    _check(array, array.shape, recipe, mask)
    both = delayed(_restored, nout=2)(array, delayed(recipe, traverse=False), mask)
    planes = (
        from_delayed(each, array.shape, kind) for each, kind in zip(both, (array.dtype, bool))
    )
    return Restored(*(plane.rechunk(array.chunks) for plane in planes))


def _schedule(
    frames: Plane, first: int, wanted: range, recipe: Recipe, mask: Plane | None
) -> Schedule:
    return schedule_of(numbered(array_frames(frames, as_mask(mask)), first), recipe, wanted)


def _cleaned(
    frames: Plane,
    first: int,
    wanted: range,
    recipe: Recipe,
    mask: Plane | None,
    parts: list[Schedule],
) -> Plane:
    schedule = {number: plan for part in parts for number, plan in part.items()}
    needed = wanted.start - max((plan.overlap for plan in schedule.values() if plan), default=0)
    frames, first = frames[max(needed - first, 0) :], max(needed, first)
    results = cleaned(numbered(array_frames(frames, as_mask(mask)), first), recipe, schedule)
    own = with_warnings(islice(results, wanted.start - first, wanted.stop - first))
    stack = np.ma.stack if np.ma.isMaskedArray(frames) else np.stack
    return np.asanyarray(stack([result.planes[0] for result in own]), frames.dtype)


def lazily_cleaned_frames(stack: Any, recipe: Recipe, mask: Any) -> Any:
    """Some tasks make the plans. Then each chunk is cleaned with the frames that bear on it."""
    from dask import delayed
    from dask.array import concatenate, from_delayed

    _check(stack, stack.shape[1:], recipe, mask)
    if not len(stack):
        return stack
    asked, overlap = delayed(recipe, traverse=False), overlap_of(recipe)

    def task(function: Any, wanted: range, margin: int, *rest: Any) -> Any:
        first = max(wanted.start - margin, 0)
        frames = stack[first : wanted.stop + margin]
        return delayed(function)(frames, first, delayed(wanted, traverse=False), asked, mask, *rest)

    ends = np.unique(np.cumsum((0, *stack.chunks[0]))).tolist()
    # A task that plans reads a margin too, so it is given at least as many frames of its own.
    starts = range(0, len(stack), max(ends[1], MARGIN)) if is_by_shot(recipe) else range(1)
    spans = [range(start, start + starts.step) for start in starts]
    margin = MARGIN if is_by_shot(recipe) else frames_needed(recipe, stack.dtype) - 1
    schedules = {span: task(_schedule, span, margin) for span in spans}
    chunks = []
    for start, stop in pairwise(ends):
        earliest = start - overlap - plan_reach(recipe)
        parts = [
            each
            for span, each in schedules.items()
            if earliest < span.stop and span.start < stop + overlap
        ]
        chunk = task(_cleaned, range(start, stop), overlap, parts)
        chunks.append(from_delayed(chunk, (stop - start, *stack.shape[1:]), stack.dtype))
    return concatenate(chunks)
