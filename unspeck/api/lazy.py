"""Cleaning Dask arrays without computing them. The results are those of the arrays in memory."""

import sys
from itertools import islice, pairwise
from typing import Any

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.stream import cleaned, first_plan
from unspeck.plan.planner import frames_needed
from unspeck.source.arrays import array_frames, as_mask, as_picture
from unspeck.values.plan import Plan, overlap_of
from unspeck.values.recipe import Recipe

from .still import restored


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


def _planned(frames: Plane, recipe: Recipe, mask: Plane | None) -> Plan | None:
    return first_plan(array_frames(frames, as_mask(mask)), recipe)


def _cleaned(
    frames: Plane, recipe: Recipe, plan: Plan | None, mask: Plane | None, start: int, stop: int
) -> Plane:
    needless = max(start - plan.overlap, 0) if plan else 0
    frames, start, stop = frames[needless:], start - needless, stop - needless
    results = islice(cleaned(array_frames(frames, as_mask(mask)), recipe, plan), start, stop)
    stack = np.ma.stack if np.ma.isMaskedArray(frames) else np.stack
    return np.asanyarray(stack([result.planes[0] for result, _ in results]), frames.dtype)


def lazily_cleaned_frames(stack: Any, recipe: Recipe, mask: Any) -> Any:
    """One task makes the plan. Then each chunk is cleaned with the frames that bear on it."""
    from dask import delayed
    from dask.array import concatenate, from_delayed

    _check(stack, stack.shape[1:], recipe, mask)
    if not len(stack):
        return stack
    first, overlap = stack[: frames_needed(recipe, stack.dtype)], overlap_of(recipe)
    asked = delayed(recipe, traverse=False)
    plan = delayed(_planned)(first, asked, mask)
    chunks = []
    for start, stop in pairwise(np.unique(np.cumsum((0, *stack.chunks[0]))).tolist()):
        before = min(overlap, start)
        frames = stack[start - before : stop + overlap]
        chunk = delayed(_cleaned)(frames, asked, plan, mask, before, before + stop - start)
        chunks.append(from_delayed(chunk, (stop - start, *stack.shape[1:]), stack.dtype))
    return concatenate(chunks)
