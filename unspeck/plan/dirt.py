"""The part of planning that compares frames: is there dirt that shows in only one of them?"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from unspeck.model.film.datapath import Scene, shrunk
from unspeck.model.film.survey import sure_specks
from unspeck.model.filters import film
from unspeck.model.operators.windows import Plane
from unspeck.run.neighbours import FrameWindow, sample_format, with_neighbours
from unspeck.run.runner import Runner
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.recipe import Recipe, levels_of

from .automatic import Decision
from .scale import sequence_bits

#: It takes this many frames to see dirt at all, and the search stops after this many pixels.
FEWEST_FRAMES, MOST_SEARCHED = 3, 12_000_000
#: One frame in this many is looked at for the brightest sample.
LOOK_EVERY = 8


def for_neighbours(frames: Sequence[Frame], recipe: Recipe) -> Recipe:
    """A recipe with the colour space and the range in which to compare these frames."""
    if frames[0].is_yuv:
        return replace(recipe, options={**recipe.options, "colour": "yuv"})
    if recipe.value_range is not None or frames[0].planes[0].dtype.kind != "f":
        return recipe
    # Scene-linear floats have highlights so bright that their range would hide the picture.
    some = np.concatenate([np.asarray(frame.planes[0][::4, ::4]) for frame in frames], axis=None)
    if not (some := some[np.isfinite(some)].astype(np.float64)).size:
        return recipe
    low, high = np.quantile(some, (0.01, 0.97)).tolist()
    low = min(low, 0) if low < high / 2 else low
    white = high + (high - low) / 2
    return replace(recipe, value_range=(low, white)) if low < white < some.max() else recipe


def find(frames: Sequence[Frame], asked: Recipe) -> Decision | None:
    """The recipe that takes the dirt out of these frames, if they have any."""
    if len(frames) < FEWEST_FRAMES:
        return None
    bits = sequence_bits(frames[0].planes[0], asked)
    recipe = for_neighbours(frames, replace(asked, filter=film.FILTER.name, bits=bits))
    pictures = (each.picture(each.planes, asked.skip_transparent) for each in frames[::-LOOK_EVERY])
    peak = max(int(levels_of(picture, recipe)[0].values.max()) for picture in pictures)
    # A dark scene may be followed by a bright one, so a bit or two to spare are not taken up.
    if (used_bits := max(peak.bit_length(), 8)) + 2 < bits:
        recipe = replace(recipe, options={**recipe.options, "used_bits": used_bits})
    evidence = _evidence(frames, recipe)
    return Decision(recipe, (f"{recipe.filter}: {evidence}",)) if evidence else None


def _windows(frames: Sequence[Frame], recipe: Recipe) -> list[FrameWindow]:
    return [windows[0] for _, windows in with_neighbours(map(Cleaned.unchanged, frames), recipe)]


def _evidence(frames: Sequence[Frame], recipe: Recipe) -> str | None:
    """Some, if half the frames tried have a sure speck, and they have one each on average."""
    windows = [window for window in _windows(frames, recipe) if window.previous is not None]
    if not windows:
        return None
    (height, width), counts = windows[0].picture.shape[:2], []
    scale = film.scale_for(width)
    # Counting back from the last keeps the choice away from a fade-in.
    tried = windows[:: -max(len(windows) * height * width // scale**2 // MOST_SEARCHED, 1)]
    for window in tried:
        levels = levels_of(window.picture, recipe)[0]
        pictures = (each for each in window[1:] if each is not None)
        values = (levels_of(each, recipe.pinned(levels))[0].values for each in pictures)
        own, before, after = (shrunk(np.atleast_3d(each), scale) for each in values)
        counts.append(
            sum(sure_specks(Scene.of(own, before, after, sample_format(recipe, levels.bits))))
        )
        if sum(counts) >= max(len(tried), 3) and 2 * np.count_nonzero(counts) >= len(tried):
            return (
                f"{sum(counts)} specks in {len(counts)} frames are in neither frame beside theirs"
            )
    return None


def corrected_samples(frames: Sequence[Frame], recipe: Recipe) -> Iterator[Plane]:
    """Up to three of the frames with their dirt taken out; of YUV, only the luma."""
    runner = Runner(replace(recipe, engine="model"))
    for window in _windows(frames, recipe)[-2:0:-4][:3]:
        picture = runner.restore(window.picture, previous=window.previous, next=window.next).picture
        yield picture[..., 0] if frames[0].is_yuv else picture
