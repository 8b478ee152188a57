"""Running a recipe on arrays of any real dtype and layout."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from unspeck.engines import Engine
from unspeck.holes import fill_holes
from unspeck.levels import Levels, to_levels
from unspeck.model.defects import Defects
from unspeck.model.errors import InputError
from unspeck.model.filter import Filter, Restored
from unspeck.model.options import AUTO, top_of
from unspeck.model.windows import Plane
from unspeck.recipe import NONE, Recipe


def as_picture(array: ArrayLike) -> Plane:
    try:
        picture = np.asarray(array)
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


def in_any_channel(marks: Plane) -> Plane:
    return np.asarray(np.atleast_3d(marks).any(axis=2))


def as_mask(mask: ArrayLike | None) -> Plane | None:
    return None if mask is None else in_any_channel(as_picture(mask))


def check_mask(mask: Plane | None, shape: tuple[int, ...]) -> None:
    if mask is not None and mask.shape != shape[:2]:
        raise InputError(
            f"the mask is {mask.shape[1]}x{mask.shape[0]}; "
            f"it needs the picture's size, {shape[1]}x{shape[0]}"
        )


def levels_of(picture: Plane, recipe: Recipe) -> tuple[Levels, Plane | None]:
    """What the filters see of a picture, and the holes that were filled to get it."""
    if recipe.bayer and picture.ndim == 3 and picture.shape[2] > 1:
        raise InputError(f"Bayer data has one channel, not {picture.shape[2]}; leave bayer out")
    native = picture.astype(picture.dtype.newbyteorder("="), copy=False)
    samples, holes = fill_holes(native, recipe.bayer)
    levels = to_levels(samples, recipe.bits, recipe.value_range)
    if levels.bits > levels.values.itemsize * 8:
        raise InputError(f"{picture.dtype} samples cannot hold {levels.bits} bits; lower bits to 8")
    if (peak := int(levels.values.max())) > top_of(levels.bits):
        raise InputError(
            f"the picture holds {peak}, too much for {levels.bits} bits; "
            f"raise bits to {peak.bit_length()}"
        )
    return levels, holes


def decide(picture: Plane, recipe: Recipe, mask: Plane | None = None) -> Recipe:
    """The explicit recipe for a still: with filters in place of "auto", and their measurements."""
    recipe.check(mask is not None)
    check_mask(mask, picture.shape)
    if recipe.defect_table and mask is not None:
        Defects.from_mask(mask).check_room(recipe.defect_table)
    if recipe.filter == AUTO:
        recipe = recipe.decided(levels_of(picture, recipe)[0], mask is not None)
    return recipe.measured(levels_of(picture, recipe)[0], mask) if recipe.unmeasured else recipe


def decide_for_video(frames: Sequence[Plane], recipe: Recipe, mask: Plane | None = None) -> Recipe:
    """The explicit recipe for a video: the one that most of these frames ask for, if any does.

    The width stays the video's own, since later frames may be brighter than these.
    """
    recipe = replace(recipe, bits=video_bits(frames[0], recipe))
    choices = [decide(frame, recipe, mask) for frame in frames]
    votes = Counter(choice.filter for choice in choices if choice.filter != NONE)
    winner = votes.most_common(1)[0][0] if votes else NONE
    chosen = next(choice for choice in reversed(choices) if choice.filter == winner)
    result = replace(chosen, bits=recipe.bits, value_range=recipe.value_range)
    if (chosen.bits, chosen.value_range) == (result.bits, result.value_range):
        return result
    # Measurements hold for the width at which they were taken.
    measured = {o.name for filter in chosen.chain for o in filter.options if o.measured}
    kept = {name: value for name, value in chosen.options.items() if name not in measured}
    return decide(frames[choices.index(chosen)], replace(result, options=kept), mask)


def video_bits(frame: Plane, recipe: Recipe) -> int:
    if recipe.bits is not None:
        return recipe.bits
    return 16 if recipe.value_range else min(frame.itemsize * 8, 16)


class Runner:
    """Runs an explicit recipe on stills, or on the frames of one video in order."""

    def __init__(self, recipe: Recipe, mask: Plane | None = None, *, video: bool = False) -> None:
        assert recipe.filter != AUTO
        self._recipe, self._mask, self._video = recipe, mask, video
        self._engines: dict[int, list[tuple[Filter, Engine]]] = {}

    def restore(self, picture: Plane, **neighbours: Plane | None) -> Restored:
        """`neighbours` are other frames, for a recipe of one filter that takes them."""
        levels, flags = levels_of(picture, self._recipe)
        sides = {
            name: levels_of(frame, self._recipe.pinned(levels))[0].values
            for name, frame in neighbours.items()
            if frame is not None
        }
        if levels.bits not in self._engines:
            self._engines[levels.bits] = self._recipe.engines(levels.bits)
        values = levels.values
        for filter, engine in self._engines[levels.bits]:
            run = engine.frame if self._video else engine.still
            values, flagged = run(values, **filter.taken(mask=self._mask, **sides))
            flags = flagged if flags is None else flags | flagged
        if flags is None:
            flags = np.zeros(picture.shape, bool)
        samples = levels.samples_for(values)
        shared = np.may_share_memory(samples, picture)
        return Restored(samples.astype(picture.dtype, copy=shared), flags)
