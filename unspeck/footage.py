"""Running a recipe on a reel: frames in order, each of which may be judged by its neighbours."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from unspeck.cleaning import Runner, decide, decide_for_video, levels_of, video_bits
from unspeck.model.film.datapath import SampleFormat, Scene, shrunk
from unspeck.model.film.survey import sure_specks
from unspeck.model.filter import Filter, Restored
from unspeck.model.filters.film import FILTER as FILM
from unspeck.model.filters.film import scale_for
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO
from unspeck.model.registry import FILTERS
from unspeck.neighbours import HELD_BESIDE, Exposure, Trio, with_neighbours
from unspeck.recipe import JOINER, NONE, Recipe

# "auto" looks at the first frames, and holds no more of them than this.
LOOK_AHEAD_FRAMES, LOOK_AHEAD_BYTES, LOOK_EVERY = 25, 128 << 20, 8
#: It needs this many to see dirt at all, and stops looking for it after this many pixels.
FEWEST_FRAMES, MOST_SEARCHED = 3, 12_000_000

Item = TypeVar("Item")


class Shown(NamedTuple):
    """A frame on its way through a chain of filters. `extra` is the caller's own."""

    picture: Plane
    flags: Plane | None = None
    interlaced: bool = False
    extra: object = None

    def after(self, result: Restored) -> "Shown":
        flags = result.flags if self.flags is None else self.flags | result.flags
        return self._replace(picture=result.picture, flags=flags)


def look_ahead(
    items: Iterable[Item], size: Callable[[Item], int], most: int = LOOK_AHEAD_FRAMES
) -> tuple[list[Item], Iterator[Item]]:
    """The first frames, and all the items again from the start. Only a frame has a `size`."""
    items, held, frames = iter(items), deque[Item](), list[Item]()
    for item in items:
        held.append(item)
        if size(item):
            frames.append(item)
            full = len(frames) >= FEWEST_FRAMES and len(frames) * size(item) >= LOOK_AHEAD_BYTES
            if len(frames) == most or full:
                break
    return frames, chain((held.popleft() for _ in range(len(held))), items)


def frames_to_decide(recipe: Recipe) -> int:
    return LOOK_AHEAD_FRAMES if recipe.filter == AUTO or recipe.unmeasured else 1


def _format(recipe: Recipe, bits: int) -> SampleFormat:
    settings = recipe.settings(FILM, bits)
    return SampleFormat(bits, settings["used_bits"], settings["colour"] == "yuv")


def _with_neighbours(
    frames: Iterable[Shown], recipe: Recipe
) -> Iterator[tuple[Exposure, list[Trio]]]:
    def exposure(frame: Shown) -> Exposure:
        levels = levels_of(frame.picture[:, ::2], recipe)[0]
        guide = _format(recipe, levels.bits).guide(np.atleast_3d(levels.values))
        return Exposure(frame.picture, guide, frame.interlaced, frame)

    return with_neighbours(map(exposure, frames))


def mend_by_neighbours(frames: Iterable[Shown], recipe: Recipe) -> Iterator[Shown]:
    """Run a recipe of one filter that takes other frames."""
    runner = Runner(recipe)
    for exposure, trios in _with_neighbours(frames, recipe):
        frame = exposure.extra
        assert isinstance(frame, Shown)
        parts = [
            runner.restore(frame.picture[rows], previous=before, next=after)
            for rows, before, after in trios
        ]
        result = parts[0]
        if len(parts) > 1:
            result = Restored(np.empty_like(frame.picture), np.empty(frame.picture.shape, bool))
            for trio, part in zip(trios, parts):
                result.picture[trio.rows], result.flags[trio.rows] = part
        yield frame.after(result)


def restore_reel(frames: Iterable[Shown], recipe: Recipe, mask: Plane | None) -> Iterator[Shown]:
    """Run an explicit recipe, on whole frames."""

    def one_by_one(frames: Iterable[Shown], runner: Runner) -> Iterator[Shown]:
        return (frame.after(runner.restore(frame.picture)) for frame in frames)

    for part in recipe.parts():
        if part.takes_neighbours:
            frames = mend_by_neighbours(frames, part)
        else:
            frames = one_by_one(frames, Runner(part, mask, video=True))
    return iter(frames)


def _overlap(filter: Filter) -> int:
    return HELD_BESIDE + 1 if filter.neighbours else int(filter.estimate is not None)


def overlap_of(recipe: Recipe | None) -> int:
    """How many frames before and after one can bear on it, in a reel that this recipe runs on."""
    if recipe is None:
        return 0
    if recipe.filter == AUTO:
        return sum(map(_overlap, FILTERS.values()))
    return sum(map(_overlap, recipe.chain))


def _is_dirty(frames: Sequence[Shown], recipe: Recipe, must_be_dark: bool) -> bool:
    """Whether half the frames tried have a sure speck, and they have one each on average."""
    trios = [
        (exposure.picture[trio.rows], trio.previous, trio.next)
        for exposure, (trio, *_) in _with_neighbours(frames, recipe)
        if trio.previous is not None and trio.next is not None
    ]
    if not trios:
        return False
    (height, width), counts = trios[0][0].shape[:2], []
    scale = scale_for(width)
    # Counting back from the last keeps the choice away from a fade-in.
    tried = trios[:: -max(len(trios) * height * width // scale**2 // MOST_SEARCHED, 1)]
    for trio in tried:
        levels = levels_of(trio[0], recipe)[0]
        values = (levels_of(each, recipe.pinned(levels))[0].values for each in trio)
        own, before, after = (shrunk(np.atleast_3d(each), scale) for each in values)
        specks = sure_specks(Scene.of(own, before, after, _format(recipe, levels.bits)))
        counts.append(specks.dark if must_be_dark else sum(specks))
        if sum(counts) >= max(len(tried), 3) and 2 * np.count_nonzero(counts) >= len(tried):
            return True
    return False


def _below_highlights(frames: Sequence[Shown], recipe: Recipe) -> Recipe:
    """Scene-linear floats have highlights so bright that their range would hide the picture."""
    if recipe.value_range is not None or frames[0].picture.dtype.kind != "f":
        return recipe
    some = np.concatenate([np.asarray(frame.picture[::4, ::4]) for frame in frames], axis=None)
    if not (some := some[np.isfinite(some)].astype(np.float64)).size:
        return recipe
    low, high = np.quantile(some, (0.01, 0.97)).tolist()
    low = min(low, 0) if low < high / 2 else low
    white = high + (high - low) / 2
    return replace(recipe, value_range=(low, white)) if low < white < some.max() else recipe


def for_dirt(
    frames: Sequence[Shown], recipe: Recipe, *, yuv: bool = False, must_be_dark: bool = False
) -> Recipe | None:
    """What "auto" picks if these first frames of a reel are dirty: `film`, and any filters after.

    Stacks set `must_be_dark`, since a bright speck in one frame may be the very thing measured.
    """
    if recipe.filter != AUTO or recipe.bayer or len(frames) < FEWEST_FRAMES:
        return None
    recipe = _below_highlights(frames, replace(recipe, bits=video_bits(frames[0].picture, recipe)))
    options = dict(recipe.options) | ({"colour": "yuv"} if yuv else {})
    levels = [levels_of(frame.picture, recipe)[0] for frame in frames[::-LOOK_EVERY]]
    used_bits = max(max(int(each.values.max()) for each in levels).bit_length(), 8)
    # A dark scene may be followed by a bright one, so a bit or two to spare are not taken up.
    if used_bits + 2 < levels[0].bits:
        options["used_bits"] = used_bits
    film = replace(recipe, filter=FILM.name, options=options)
    if not _is_dirty(frames, replace(film, engine="model"), must_be_dark):
        return None
    rest = _after_film(frames, recipe, replace(film, engine="model"), yuv)
    if rest is None:
        return film
    return replace(
        rest, filter=film.filter + JOINER + rest.filter, options={**rest.options, **options}
    )


def _after_film(frames: Sequence[Shown], auto: Recipe, film: Recipe, yuv: bool) -> Recipe | None:
    """Filters for damage that outlasts `film` in frame after frame, such as a long scratch."""
    runner, left = Runner(film), []
    for exposure, ((rows, before, after), *_) in list(_with_neighbours(frames, film))[-2:0:-4][:3]:
        mended = runner.restore(exposure.picture[rows], previous=before, next=after).picture
        left.append(mended[..., 0] if yuv else mended)
        if decide(left[-1], auto).filter == NONE:
            return None
    return decide_for_video(left, auto) if len(left) > 1 else None


def decide_for_reel(frames: Sequence[Shown], recipe: Recipe, mask: Plane | None) -> Recipe:
    """The explicit recipe for a reel of whole frames that starts with these."""
    if recipe.takes_neighbours:
        recipe = _below_highlights(frames, recipe)
    film = for_dirt(frames, recipe) if mask is None else None
    pictures = [frame.picture for frame in frames[::-LOOK_EVERY][::-1]]
    return film or decide_for_video(pictures, recipe, mask)
