"""Cleaning Dask arrays without computing them. The results are those of the arrays in memory."""

import sys
from itertools import islice, pairwise
from typing import Any

import numpy as np

from unspeck.base.errors import InputError
from unspeck.cleaning import as_mask, as_picture
from unspeck.deciding import restored
from unspeck.footage import (
    Shown,
    decide_for_reel,
    frames_to_decide,
    look_ahead,
    overlap_of,
    restore_reel,
)
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.recipe import Recipe


def is_lazy(array: object) -> bool:
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


def _check(array: Any, picture_shape: tuple[int, ...], recipe: Recipe, mask: object) -> None:
    """Refuse at once what needs no sample to be seen."""
    if np.isnan(array.shape).any():
        raise InputError("the Dask array's shape is unknown; call compute_chunk_sizes() on it")
    as_picture(np.broadcast_to(np.zeros((), array.dtype), picture_shape))
    recipe.check(mask is not None)


def _restored(picture: Plane, recipe: Recipe, mask: Plane | None) -> tuple[Plane, ...]:
    return tuple(restored(as_picture(picture), recipe, as_mask(mask))[1])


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


def _decided(frames: Plane, recipe: Recipe, mask: Plane | None) -> Recipe:
    first, _ = look_ahead(map(Shown, frames), lambda frame: frame.picture.nbytes, len(frames))
    return decide_for_reel(first, recipe, as_mask(mask))


def _cleaned(frames: Plane, recipe: Recipe, mask: Plane | None, start: int, stop: int) -> Plane:
    reel = restore_reel(map(Shown, frames), recipe, as_mask(mask))
    stack = np.ma.stack if np.ma.isMaskedArray(frames) else np.stack
    return np.asanyarray(
        stack([frame.picture for frame in islice(reel, start, stop)]), frames.dtype
    )


def lazily_cleaned_frames(stack: Any, recipe: Recipe, mask: Any) -> Any:
    """One task settles the recipe. Then each chunk is cleaned with the frames that bear on it."""
    from dask import delayed
    from dask.array import concatenate, from_delayed

    _check(stack, stack.shape[1:], recipe, mask)
    if not len(stack):
        return stack
    first, overlap = stack[: frames_to_decide(recipe)], overlap_of(recipe)
    decided = delayed(_decided)(first, delayed(recipe, traverse=False), mask)
    chunks = []
    for start, stop in pairwise(np.unique(np.cumsum((0, *stack.chunks[0]))).tolist()):
        before = min(overlap, start)
        frames = stack[start - before : stop + overlap]
        chunk = delayed(_cleaned)(frames, decided, mask, before, before + stop - start)
        chunks.append(from_delayed(chunk, (stop - start, *stack.shape[1:]), stack.dtype))
    return concatenate(chunks)
