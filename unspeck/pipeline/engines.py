"""Running a chain of filters on one picture, with their NumPy models or their simulated Verilog."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from unspeck.auto import stages
from unspeck.auto.background import Priors
from unspeck.auto.refined import REFINE, REFINED
from unspeck.base.errors import InputError
from unspeck.model.filter import Filter, Restored, Settings
from unspeck.model.filters import fill
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, MASK
from unspeck.model.registry import find_filter
from unspeck.model.state import Kept, WholeFrame

from .frame import either_flag, in_any_channel
from .levels import Levels, kept_holes, with_holes_back
from .recipe import ENGINES, Recipe, levels_of


class Engine(Protocol):
    """Runs one filter on uint8 or uint16 pictures. `frames` are other frames that it takes."""

    def still(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        """Filter a picture. An automatic option comes from the picture itself."""

    def frame(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        """Filter the next frame of a video.

        An automatic option comes from the frames before. For a filter that `warms_up`, the first
        frame is its own past.
        """


class ModelEngine:
    def __init__(self, filter: Filter, settings: Settings, bayer: bool) -> None:
        self._filter, self._settings, self._bayer = filter, settings, bayer
        self._kept: Kept | None = None

    def still(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        return self._filter.apply(picture, bayer=self._bayer, mask=mask, **frames, **self._settings)

    def frame(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        filter, settings, seen = (
            self._filter,
            self._settings,
            WholeFrame(picture, self._bayer, mask, **frames),
        )
        if self._kept is None:
            self._kept = filter.initial_state()
            if filter.warms_up(settings):
                filter.check(picture, settings["bits"], self._bayer, mask)
                self._kept = filter.settled_state(settings, seen)
        result, self._kept = filter.step(self._kept, settings, seen)
        return result


def make_engine(
    name: str, filter: Filter, settings: Settings, bayer: bool = False, defect_table: int = 0
) -> Engine:
    """With a `defect_table`, a core gets the mask from a table of that size, not on its port."""
    if name == "model":
        return ModelEngine(filter, settings, bayer)
    if name == "rtl":
        from unspeck.sim.engine import RtlEngine

        if filter.name in REFINED:
            if settings.pop(REFINE.name):
                raise InputError(
                    "refine is only for software; leave it out, or use the model engine"
                )
            filter = find_filter(filter.name)
        return RtlEngine(filter, settings, bayer, defect_table)
    raise InputError(f"there is no engine {name!r}; choose from {', '.join(ENGINES)}")


def engines_for(recipe: Recipe, bits: int) -> list[tuple[Filter, Engine]]:
    def engine(filter: Filter) -> Engine:
        table = recipe.defect_table if MASK in filter.inputs else 0
        settings = recipe.settings(filter, bits)
        if not recipe.needs_flags and recipe.engine == "model":
            filter = filter.without_flags
        return make_engine(recipe.engine, filter, settings, recipe.bayer, table)

    return [(filter, engine(filter)) for filter in recipe.chain]


def refilled(levels: Plane, marks: Plane, recipe: Recipe, bits: int) -> Restored:
    """Fill every channel of each marked pixel, so that none is left tinted."""
    options = {**recipe.options, fill.EXTREMES.name: "keep"}
    recipe = replace(recipe, filter=fill.FILTER.name, options=options, defect_table=0)
    ((_, engine),) = engines_for(recipe, bits)
    return engine.still(levels, mask=marks)


def as_samples(
    filtered: Restored, picture: Plane, levels: Levels, holes: Plane | None, recipe: Recipe
) -> Restored:
    """The way back from `levels_of`."""
    flags = filtered.flags if holes is None else filtered.flags | holes
    samples = levels.samples_for(filtered.picture)
    result = samples.astype(picture.dtype, copy=np.may_share_memory(samples, picture))
    kept = np.zeros((), bool) if holes is None else kept_holes(picture, recipe.keep_nan)
    if kept.any():
        flags = flags & ~kept
    return Restored(with_holes_back(result, picture, kept), flags)


def _has_nothing_to_fill(filter: Filter, recipe: Recipe, mask: Plane | None) -> bool:
    is_by_mask = filter is fill.FILTER and recipe.options.get(fill.EXTREMES.name) == "keep"
    return is_by_mask and bool(recipe.find) and (mask is None or not mask.any())


class Runner:
    """Runs an explicit recipe on stills, or on the frames of one video in order."""

    def __init__(self, recipe: Recipe, mask: Plane | None = None, *, video: bool = False) -> None:
        assert recipe.filter != AUTO
        self._recipe, self._mask, self._video = recipe, mask, video
        self._bits = 0
        self._engines: list[tuple[Filter, Engine]] = []

    def restore(
        self, picture: Plane, variances: Plane | None = None, **neighbours: Plane | None
    ) -> Restored:
        """`neighbours` are other frames, for a recipe of one filter that takes them."""
        recipe = self._recipe
        (levels, holes), flags = levels_of(picture, recipe), None
        sides = {
            name: levels_of(frame, recipe.pinned(levels))[0].values
            for name, frame in neighbours.items()
            if frame is not None
        }
        if levels.bits != self._bits:
            self._bits, self._engines = levels.bits, engines_for(recipe, levels.bits)
        values = levels.values
        mask = unfilled = (
            stages.known_bad(values, recipe, self._mask) if recipe.takes(MASK) else None
        )
        for filter, engine in self._engines:
            if recipe.engine == "model" and _has_nothing_to_fill(filter, recipe, unfilled):
                continue
            run = engine.frame if self._video else engine.still
            before, (values, flagged) = values, run(values, **filter.taken(mask=unfilled, **sides))
            if MASK in filter.inputs and unfilled is not None:
                unfilled = np.zeros_like(unfilled)  # a later filter must not fill them again
            if recipe.shared_mask and filter.finds_marks:
                marks = in_any_channel(before != values)
                values, flagged = refilled(before, marks, recipe, levels.bits)
            flags = flagged if flags is None else either_flag(flags, flagged)
        if stages.has_after(recipe):
            priors = Priors.by(recipe, levels, variances)
            values, flags = stages.after_filters(levels.values, values, mask, recipe, priors)
        flags = np.zeros(picture.shape, bool) if flags is None else flags
        return as_samples(Restored(values, flags), picture, levels, holes, recipe)
