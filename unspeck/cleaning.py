"""Running a recipe on arrays of any real dtype and layout."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from unspeck.base.errors import InputError
from unspeck.engines import Engine
from unspeck.holes import fill_holes, with_holes_back
from unspeck.levels import Levels, to_levels
from unspeck.model import finders
from unspeck.model.filter import Filter, Restored
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, top_of
from unspeck.recipe import Recipe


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


def in_any_channel(marks: Plane) -> Plane:
    return np.asarray(np.atleast_3d(marks).any(axis=2))


def as_mask(mask: ArrayLike | None) -> Plane | None:
    return None if mask is None else in_any_channel(np.asarray(as_picture(mask)))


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


def known_bad(levels: Levels, recipe: Recipe, mask: Plane | None) -> Plane | None:
    """The user's mask, and whatever the recipe says to find."""
    if not recipe.kinds_to_find:
        return mask
    found = finders.find(recipe.kinds_to_find, levels.values, recipe.bayer)
    return found if mask is None else found | mask


def decide(picture: Plane, recipe: Recipe, mask: Plane | None = None) -> Recipe:
    """The explicit recipe for a still: with filters in place of "auto", and their measurements."""
    from unspeck.deciding import settle

    return settle(picture, recipe, mask).recipe


def decide_for_video(frames: Sequence[Plane], recipe: Recipe, mask: Plane | None = None) -> Recipe:
    """The explicit recipe for a video: the one that most of these frames ask for, if any does."""
    from unspeck.deciding import settle_for_video

    return settle_for_video(frames, recipe, mask)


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
        values, mask = levels.values, known_bad(levels, self._recipe, self._mask)
        for filter, engine in self._engines[levels.bits]:
            run = engine.frame if self._video else engine.still
            before, (values, flagged) = values, run(values, **filter.taken(mask=mask, **sides))
            if self._recipe.shared_mask and filter.name == "scratch":
                values, flagged = self._refilled(before, values, levels.bits)
            flags = flagged if flags is None else flags | flagged
        if flags is None:
            flags = np.zeros(picture.shape, bool)
        samples = levels.samples_for(values)
        shared = np.may_share_memory(samples, picture)
        result = samples.astype(picture.dtype, copy=shared)
        if self._recipe.keep_nan:
            flags &= np.isfinite(np.asarray(picture))
        if np.ma.is_masked(picture):
            flags &= ~np.ma.getmask(picture)
        return Restored(with_holes_back(result, picture, self._recipe.keep_nan), flags)

    def _refilled(self, before: Plane, after: Plane, bits: int) -> Restored:
        """Fill every channel of each pixel that a filter changed, so that none is left tinted."""
        fill = replace(
            self._recipe, filter="fill", options={**self._recipe.options, "extremes": "keep"}
        )
        (_, engine), *_ = replace(fill, defect_table=0).engines(bits)
        return engine.still(before, mask=in_any_channel(before != after))
