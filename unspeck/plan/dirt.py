"""The part of planning that compares frames: is there dirt that shows in only one of them?"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unspeck.model.film.classifier import EVEN_STRENGTH
from unspeck.model.film.datapath import Scene, shrunk
from unspeck.model.film.evidence import SIDES
from unspeck.model.film.survey import sure_specks
from unspeck.model.film.tracks import BEHIND, Blobs, Tracker
from unspeck.model.filters import film
from unspeck.model.operators.tables import USED_BITS
from unspeck.model.operators.windows import Plane
from unspeck.run.neighbours import FrameWindow, sample_format, with_neighbours
from unspeck.run.runner import Runner
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.recipe import NONE, Recipe, levels_of

from .automatic import Decision
from .scale import sequence_bits

log = logging.getLogger(__name__)
#: With this share of the picture under dirt, the strength is the greatest that `auto` gives.
MUCH_DIRT, STRONGEST = 0.006, 13
#: Dirty footage has so many sure specks; or one, if anything flies, since that leaves some too.
SPECKS_A_FRAME = 0.75
#: If more of the specks than this are on tracks, the rest may well be too.
MOSTLY_MOVING = 0.2
#: It takes this many frames to see dirt at all, and the search stops after this many pixels.
FEWEST_FRAMES, MOST_SEARCHED = 3, 12_000_000
#: One frame in this many is looked at for the brightest sample.
LOOK_EVERY = 8


def for_neighbours(frames: Sequence[Frame], recipe: Recipe) -> Recipe:
    """A recipe with the colour space and the range in which to compare these frames."""
    if frames[0].is_yuv and recipe.has_option(film.COLOUR.name):
        return replace(recipe, options={**recipe.options, "colour": "yuv"})
    if not recipe.has_option(USED_BITS.name):  # the filter needs no hint of where the detail lies
        return recipe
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


def in_used_range(frames: Sequence[Frame], asked: Recipe) -> Recipe:
    """A filter for footage, with the width, the range and the bits that these frames use."""
    bits = sequence_bits(frames[0].planes[0], asked)
    recipe = for_neighbours(frames, replace(asked, bits=bits))
    pictures = (each.picture(each.planes, asked.skip_transparent) for each in frames[::-LOOK_EVERY])
    peak = max(int(levels_of(picture, recipe)[0].values.max()) for picture in pictures)
    # A dark scene may be followed by a bright one, so a bit or two to spare are not taken up.
    if (used_bits := max(peak.bit_length(), 8)) + 2 < bits:
        recipe = replace(recipe, options={**recipe.options, "used_bits": used_bits})
    return recipe


def find(frames: Sequence[Frame], asked: Recipe) -> Decision | None:
    """The recipe that takes the dirt out of these frames, if they have any; or why to leave it."""
    if len(frames) < FEWEST_FRAMES:
        return None
    recipe = in_used_range(frames, replace(asked, filter=film.FILTER.name))
    seen = _seen(frames, recipe)
    least = 1 if seen.moving else SPECKS_A_FRAME
    is_dirty = sum(seen.specks) >= max(least * len(seen.specks), FEWEST_FRAMES)
    is_dirty &= 2 * sum(map(bool, seen.specks)) >= len(seen.specks)
    if seen.moving > MOSTLY_MOVING * seen.blobs and seen.moving >= FEWEST_FRAMES:
        reason = f"{seen.moving} of {seen.blobs} specks go on along tracks, as a ball or snow does"
        if is_dirty:
            log.warning("%s, so no dirt is taken out", reason)
        cure = f"--filter {recipe.filter} --refine --keep-movers would mend any dirt among them"
        return Decision(replace(asked, filter=NONE), left=(f"{reason}; {cure}",))
    if not is_dirty:
        return None
    options = dict(recipe.options)
    if recipe.engine == "model":
        # The more dirt there is, the likelier a faint speck is dirt. `refine` allows for the grain.
        halvings = np.log2(MUCH_DIRT / max(seen.share, 1e-9))
        options |= {
            "strength": max(round(STRONGEST - max(halvings, 0)), EVEN_STRENGTH),
            "refine": True,
        }
    evidence = (
        f"{recipe.filter}: {sum(seen.specks)} specks in {len(seen.specks)} frames are in neither "
        f"frame beside theirs, and {seen.share:.2%} of the picture is dirt",
    )
    return Decision(replace(recipe, options=options, keep_movers=True), evidence, account=evidence)


def _windows(frames: Sequence[Frame], recipe: Recipe) -> list[FrameWindow]:
    return [windows[0] for _, windows in with_neighbours(map(Cleaned.unchanged, frames), recipe)]


class _Seen(NamedTuple):
    """The sure specks of each frame; and of all that `film` takes out, the blobs and their area."""

    specks: list[int]
    blobs: int = 0
    moving: int = 0
    share: float = 0


def _scene(window: FrameWindow, recipe: Recipe) -> Scene:
    levels, scale = levels_of(window.picture, recipe)[0], film.scale_for(window.picture.shape[1])
    pictures = (each for each in window[1:4] if each is not None)
    values = (levels_of(each, recipe.pinned(levels))[0].values for each in pictures)
    own, before, after = (shrunk(np.atleast_3d(each), scale) for each in values)
    return Scene.of(own, before, after, sample_format(recipe, levels.bits), dropouts=True)


def _seen(frames: Sequence[Frame], recipe: Recipe) -> _Seen:
    windows = [w for w in _windows(frames, recipe) if w.previous is not None and not w.is_repeat]
    if not windows:
        return _Seen([])
    height, width = windows[0].picture.shape[:2]
    # The last frames are furthest from a fade-in.
    count = max(MOST_SEARCHED * film.scale_for(width) ** 2 // (height * width), BEHIND)
    scenes = [_scene(window, recipe) for window in windows[-count:]]
    tracker, found = Tracker(scenes[0].kept.shape), []
    for scene in scenes:
        weight, (own, before, after) = (
            scene.shares(EVEN_STRENGTH)[0],
            (scene.evidence[n] for n in ("own", *SIDES)),
        )
        blobs = Blobs.between(
            own,
            np.where(
                weight > 0, np.clip(own, np.minimum(before, after), np.maximum(before, after)), own
            ),
        )
        found.append((weight, blobs, tracker.add(blobs)))
    return _Seen(
        [
            sum(sure_specks(scene, blobs.cover(moves, weight.shape), weight))
            for scene, (weight, blobs, moves) in zip(scenes, found)
        ],
        sum(len(moves) for *_, moves in found),
        sum(int(moves.sum()) for *_, moves in found),
        float(np.mean([blobs.areas[~moves].sum() / weight.size for weight, blobs, moves in found])),
    )


def corrected_samples(frames: Sequence[Frame], recipe: Recipe) -> Iterator[Plane]:
    """Up to three of the frames with their dirt taken out; of YUV, only the luma."""
    runner = Runner(replace(recipe, engine="model"))
    for window in _windows(frames, recipe)[-2:0:-4][:3]:
        picture = runner.restore(window.picture, previous=window.previous, next=window.next).picture
        yield picture[..., 0] if frames[0].is_yuv else picture
