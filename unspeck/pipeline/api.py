"""The Python calls, which clean NumPy and Dask arrays."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unspeck.base.errors import AmbiguousDataWarning, InputError
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane

from .frame import Cleaned, Frame, in_any_channel
from .plan import Plan, overlap_of
from .planner import MARGIN, frames_needed, is_by_shot, plan_for
from .recipe import Recipe
from .run import run
from .stream import Piece, Result, Schedule, cleaned, margin_of, numbered, plans_bearing_on


def as_picture(array: ArrayLike) -> Plane:
    try:
        picture = array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    except ValueError as error:
        raise InputError(f"a picture needs rows of one length ({error})") from error
    if picture.dtype.kind not in "buif":
        raise InputError(f"a picture holds integers or floats, not {picture.dtype}")
    if picture.ndim not in (2, 3) or picture.size == 0:
        raise InputError(
            "a picture has shape (height, width) or (height, width, channels), "
            f"at least 1x1, not {picture.shape}"
        )
    return picture


def as_mask(mask: ArrayLike | None) -> Plane | None:
    return None if mask is None else in_any_channel(np.asarray(as_picture(mask)))


def array_frames(arrays: Iterable[ArrayLike], mask: Plane | None) -> Iterator[Frame]:
    # A camera's driver may fill the same array again and again.
    return (Frame((as_picture(array).copy(),), known_bad=mask) for array in arrays)


def warn_of(plan: Plan) -> None:
    for line in plan.left:
        warnings.warn(f"left: {line}", AmbiguousDataWarning, stacklevel=3)


def with_warnings(results: Iterable[Result]) -> Iterator[Cleaned]:
    """Warn of what each plan leaves, as its first frame comes."""
    told = None
    for result, plan in results:
        if plan and plan is not told:
            warn_of(told := plan)
        yield result


def _restored(array: ArrayLike, recipe: Recipe, mask: ArrayLike | None) -> Restored:
    frame = Frame((as_picture(array),), known_bad=as_mask(mask))
    (result,) = with_warnings(cleaned([frame], recipe))
    flags = result.flags[0]
    return Restored(result.planes[0], np.require(flags, None, "W") if recipe.needs_flags else flags)


def is_lazy(array: object) -> bool:
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


def _check(array: Any, picture_shape: tuple[int, ...], recipe: Recipe, mask: object) -> None:
    """Refuse at once what needs no sample to be seen."""
    if np.isnan(array.shape).any():
        raise InputError("the Dask array's shape is unknown; call compute_chunk_sizes() on it")
    as_picture(np.broadcast_to(np.zeros((), array.dtype), picture_shape))
    recipe.check(mask is not None)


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


def _plans(frames: Plane, first: int, own: range, recipe: Recipe, mask: Plane | None) -> Schedule:
    return Piece(numbered(array_frames(frames, as_mask(mask)), first), own).plans(recipe)


def _cleaned(
    frames: Plane, first: int, own: range, recipe: Recipe, mask: Plane | None, *parts: Schedule
) -> Plane:
    schedule = {number: plan for part in parts for number, plan in part.items()}
    start = max(own.start - margin_of(schedule), first)
    needed = numbered(array_frames(frames[start - first :], as_mask(mask)), start)
    results = with_warnings(Piece(needed, own, schedule).cleaned(recipe))
    stack = np.ma.stack if np.ma.isMaskedArray(frames) else np.stack
    return np.asanyarray(stack([result.planes[0] for result in results]), frames.dtype)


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
    schedules = {span: task(_plans, span, margin) for span in spans}
    chunks = []
    for start, stop in pairwise(ends):
        near = plans_bearing_on(range(start, stop), recipe)
        parts = [
            each for s, each in schedules.items() if near.start < s.stop and s.start < near.stop
        ]
        chunk = task(_cleaned, range(start, stop), overlap, *parts)
        chunks.append(from_delayed(chunk, (stop - start, *stack.shape[1:]), stack.dtype))
    return concatenate(chunks)


def clean(
    array: ArrayLike,
    filter: str = "auto",
    engine: str = "model",
    *,
    mask: ArrayLike | None = None,
    **options: Any,
) -> Plane:
    """Return a filtered copy of a picture, with the same shape and dtype.

    Parameters
    ----------
    array
        Integers or floats, with shape (height, width) or (height, width, channels). Every channel
        is filtered, so leave alpha out. A lone NaN or infinity is filled in. Areas of them, and the
        masked samples of a masked array, bear on no other sample and come back as they were. A Dask
        array gives a Dask array, with one task for the picture.
    filter
        A name from `FILTERS`, a chain such as "scratch+impulse", "none", or "auto" to correct
        only what it has evidence for. What it leaves, it tells in an `AmbiguousDataWarning`.
    engine
        "model" for NumPy, or "rtl" for the exported Verilog in a simulator.
    bits
        The sample width, from 8 to 16, or to 24 for "sensor": 12 for 12-bit data in uint16.
        Defaults scale with it.
    bayer
        The picture is a Bayer mosaic, as a raw sensor gives it. For any other, give `mosaic`.
    mask
        Not zero where a pixel is known to be bad, for the filters that take a mask. For a list of
        them, give `unspeck.files.read_defects(path).mask(array.shape)`.
    value_range
        The samples that map to black and to white, in place of the range that their dtype implies.
    defect_table
        The "rtl" engine gives its core the mask through a table with room for this many defects.
    options
        The filters' own settings, such as `threshold=60`, and the
        [software's](arrays.md#the-softwares-options), such as `sigma=5`.
    """
    recipe = replace(Recipe.of(filter=filter, engine=engine, **options), needs_flags=False)
    return (lazily_restored if is_lazy(array) else _restored)(array, recipe, mask).picture


def restore(
    array: ArrayLike,
    filter: str = "auto",
    engine: str = "model",
    *,
    mask: ArrayLike | None = None,
    **options: Any,
) -> Restored:
    """As `clean`, but also return which samples were judged to be damaged."""
    recipe = Recipe.of(filter=filter, engine=engine, **options)
    return (lazily_restored if is_lazy(array) else _restored)(array, recipe, mask)


def clean_frames(
    frames: Iterable[ArrayLike],
    filter: str = "auto",
    engine: str = "model",
    *,
    mask: ArrayLike | None = None,
    **options: Any,
) -> Iterator[Plane]:
    """Yield a filtered copy of each frame of a video, in order. Other arguments are as for `clean`.

    `frames` may be endless, or a stack with the frames along its first axis. "auto" decides for
    each shot and reads up to 28 frames ahead, and `film` keeps five ahead. A stack that is a Dask
    array gives a Dask array, with a task for each of its chunks of frames.
    """
    recipe = replace(Recipe.of(filter=filter, engine=engine, **options), needs_flags=False)
    recipe.check(mask is not None)
    if is_lazy(frames):
        return lazily_cleaned_frames(frames, recipe, mask)
    results = cleaned(array_frames(frames, as_mask(mask)), recipe)
    return (result.planes[0] for result in with_warnings(results))


def map_damage(
    frames: Iterable[ArrayLike], *, mask: ArrayLike | None = None, **keywords: Any
) -> Iterator[Plane]:
    """Yield, for each frame, a uint8 map of what `clean_frames` with these keywords would mend.

    A pixel is 0 if it is good, 1 for a hit, 2 for a fixed defect, 4 if it is in the mask, and 8 if
    it holds no data.
    """
    recipe = Recipe.of(**keywords)
    recipe.check(mask is not None)
    results = cleaned(array_frames(frames, as_mask(mask)), recipe)
    return (result.kinds for result in with_warnings(results))


class VideoCleaner:
    """Cleans the frames of one video in order, as a core does. Arguments are as for `clean`.

    "auto" decides on the first frame. From then on `recipe` holds what it picked.
    """

    def __init__(
        self,
        filter: str = "auto",
        engine: str = "model",
        *,
        mask: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        if not options.get("refine"):  # the form that needs no later frame
            filter = re.sub(r"tramline(?!-)", "tramline-small", filter)
        self.recipe = Recipe.of(filter=filter, engine=engine, **options)
        self.recipe.check(mask is not None)
        if self.recipe.compares_frames:
            raise InputError(
                "fixed defects and transients need other frames; use unspeck.clean_frames"
            )
        if any(map(self.recipe.sees_others, self.recipe.chain)):
            raise InputError(f"{filter} needs the frame after each one; use unspeck.clean_frames")
        self._mask = as_mask(mask)
        self._waiting: list[Frame] = []
        self._results: Iterator[Cleaned] | None = None

    def restore(self, frame: ArrayLike) -> Restored:
        own = Frame((as_picture(frame),), known_bad=self._mask)
        if self._results is None:
            plan, _ = plan_for([own], self.recipe, more_may_come=True)
            warn_of(plan)
            self.recipe, self._results = plan.recipe, run(plan, iter(self._waiting.pop, None))
        self._waiting.append(own)
        result = next(self._results)
        picture = own.planes[0].copy() if self.recipe.flag_only else result.planes[0]
        return Restored(picture, np.require(result.flags[0], None, "W"))

    def clean(self, frame: ArrayLike) -> Plane:
        return self.restore(frame).picture
