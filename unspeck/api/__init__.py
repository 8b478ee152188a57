"""Cleaning arrays."""

from collections.abc import Iterable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from unspeck.base.errors import InputError
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.planner import plan_for
from unspeck.pipeline.stream import cleaned
from unspeck.run.sequence import run
from unspeck.source.arrays import array_frames, as_mask, as_picture
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.levels import Range
from unspeck.values.recipe import Recipe

from .lazy import is_lazy, lazily_cleaned_frames, lazily_restored
from .still import restored, warn_of, with_warnings


def clean(
    array: ArrayLike,
    filter: str = "auto",
    engine: str = "model",
    *,
    bits: int | None = None,
    bayer: bool = False,
    mask: ArrayLike | None = None,
    value_range: Range | None = None,
    defect_table: int = 0,
    find: str | None = None,
    shared_mask: bool = False,
    keep_nan: bool = False,
    **options: object,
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
        The sample width, from 8 to 16: 12 for 12-bit data in uint16. Defaults scale with it.
    bayer
        The picture is a colour mosaic, as a raw sensor gives it.
    mask
        Not zero where a pixel is known to be bad, for the filters that take a mask. For a list of
        them, give `unspeck.files.read_defects(path).mask(array.shape)`.
    value_range
        The samples that map to black and to white, in place of the range that their dtype implies.
    defect_table
        The "rtl" engine gives its core the mask through a table with room for this many defects.
    find
        Damage for software to find and add to the mask: "specks", "lines", "dust", or several
        joined by commas.
    shared_mask
        Where `scratch` finds a mark in one channel, mend all of them.
    keep_nan
        Leave even lone NaN and infinite samples as they are.
    options
        The filters' own settings, such as `threshold=60`. Also those that say [what counts as
        damage](auto.md#what-counts-as-damage): `sigma`, `fwhm`, `no_point_sources`, `gain`,
        `read_noise`, `bias`, `mend` and `keep_edges`. `flag_only=True` changes no sample.
    """
    return restore(
        array,
        filter,
        engine,
        bits=bits,
        bayer=bayer,
        mask=mask,
        value_range=value_range,
        defect_table=defect_table,
        find=find,
        shared_mask=shared_mask,
        keep_nan=keep_nan,
        **options,
    ).picture


def restore(
    array: ArrayLike,
    filter: str = "auto",
    engine: str = "model",
    *,
    bits: int | None = None,
    bayer: bool = False,
    mask: ArrayLike | None = None,
    value_range: Range | None = None,
    defect_table: int = 0,
    find: str | None = None,
    shared_mask: bool = False,
    keep_nan: bool = False,
    **options: object,
) -> Restored:
    """As `clean`, but also return which samples were judged to be damaged."""
    recipe = Recipe.of(
        options,
        filter=filter,
        engine=engine,
        bits=bits,
        bayer=bayer,
        value_range=value_range,
        defect_table=defect_table,
        find=find,
        shared_mask=shared_mask,
        keep_nan=keep_nan,
    )
    if is_lazy(array):
        return lazily_restored(array, recipe, mask)
    return restored(array, recipe, mask)


def clean_frames(
    frames: Iterable[ArrayLike],
    filter: str = "auto",
    engine: str = "model",
    *,
    bits: int | None = None,
    bayer: bool = False,
    mask: ArrayLike | None = None,
    value_range: Range | None = None,
    defect_table: int = 0,
    find: str | None = None,
    shared_mask: bool = False,
    keep_nan: bool = False,
    **options: object,
) -> Iterator[Plane]:
    """Yield a filtered copy of each frame of a video, in order. Other arguments are as for `clean`.

    `frames` may be endless, or a stack with the frames along its first axis. "auto" decides for
    each shot and reads up to 28 frames ahead, and `film` keeps five ahead. A stack that is a Dask
    array gives a Dask array, with a task for each of its chunks of frames.
    """
    recipe = Recipe.of(
        options,
        filter=filter,
        engine=engine,
        bits=bits,
        bayer=bayer,
        value_range=value_range,
        defect_table=defect_table,
        find=find,
        shared_mask=shared_mask,
        keep_nan=keep_nan,
    )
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
    recipe = Recipe.of(keywords)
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
        bits: int | None = None,
        bayer: bool = False,
        mask: ArrayLike | None = None,
        value_range: Range | None = None,
        defect_table: int = 0,
        find: str | None = None,
        shared_mask: bool = False,
        keep_nan: bool = False,
        **options: object,
    ) -> None:
        self.recipe = Recipe.of(
            options,
            filter=filter,
            engine=engine,
            bits=bits,
            bayer=bayer,
            value_range=value_range,
            defect_table=defect_table,
            find=find,
            shared_mask=shared_mask,
            keep_nan=keep_nan,
        )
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
        return Restored(picture, result.flags[0])

    def clean(self, frame: ArrayLike) -> Plane:
        return self.restore(frame).picture
