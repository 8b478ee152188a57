"""What frames of a film show together: the range that they use, and their dirt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from unspeck.model.film.classifier import EVEN_STRENGTH, SIDES, WEIGHT_BITS, Guide
from unspeck.model.film.datapath import Scene, shrunk
from unspeck.model.filters import film
from unspeck.model.operators.tables import USED_BITS
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.frame import Cleaned, Frame
from unspeck.pipeline.neighbours import FrameWindow, sample_format, with_neighbours
from unspeck.pipeline.plan import Plan
from unspeck.pipeline.recipe import Recipe, levels_of
from unspeck.pipeline.run import run

from .movers import BEHIND, Blobs, Tracker
from .refill import MUCH_DIRT

#: With this share of the picture under dirt, the strength is the greatest that `auto` gives.
STRONGEST = 13
#: Dirty footage has so many significant specks; or one, if anything moves fast, since that leaves
#: some too.
SPECKS_A_FRAME = 0.75
#: If more of the specks than this are on tracks, the rest may well be too.
MOSTLY_MOVING = 0.2
#: It takes this many specks to be dirt at all, and a search stops after this many pixels.
FEWEST_SPECKS, MAX_SEARCHED = 3, 12_000_000
#: One frame in this many is looked at for the brightest sample.
LOOK_EVERY = 8
SCRATCHED_FRAMES = 2
#: In 8-bit steps: a border's highest level, and its grain. Then the pixels beside it that stay.
BLACK, BORDER_GRAIN, BORDER_RIM = 32, 12, 10
#: A transfer with this many repeated frames has had its rate changed, and so was a film. It needs
#: half the specks. Its marks last several frames if a wider spacing finds this many times as many.
REPEATS, SPREAD = 2, 2
#: A tape's dropout is at least this long, on one line.
DROPOUT = 6
#: A speck is round if its variance is under this many times greater one way than another.
ROUND = 2
#: A frame whose median is under this share of its range is a detector's floor, and no picture.
FLOOR = 1 / 16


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


def last_few(frames: Sequence[Frame]) -> Sequence[Frame]:
    """As many frames as a trial can afford. The last are furthest from a fade-in."""
    return frames[-max(MAX_SEARCHED // frames[0].planes[0].size, BEHIND + 2) :]


def with_filter(frames: Sequence[Frame], recipe: Recipe, name: str, **options: Any) -> Recipe:
    """The recipe with `film` or `tramline` after it, for the bits that these frames use."""
    pictures = (
        each.picture(each.planes, recipe.skip_transparent) for each in frames[::-LOOK_EVERY]
    )
    levels = [levels_of(picture, recipe)[0] for picture in pictures]
    peak = max(int(each.values.max()) for each in levels)
    if frames[0].planes[0].dtype.kind == "f":  # which may have highlights far above white
        peak = min(peak, int(1.5 * np.quantile(levels[0].values[::4, ::4], 0.97)))
    used_bits = max(peak.bit_length(), 8)
    # A dark scene may be followed by a bright one, so a bit or two to spare are not taken up.
    used = {"used_bits": used_bits if used_bits + 2 < levels[0].bits else levels[0].bits}
    options = {**options, "refine": True} if recipe.engine == "model" else {}
    edges = np.maximum(recipe.edges, borders(levels[0].values, used["used_bits"]))
    recipe = replace(recipe, keep_edges=",".join(map(str, edges)) if edges.any() else None)
    return for_neighbours(frames, recipe.then(name, used | options))


def borders(picture: Plane, bits: int) -> list[int]:
    """The rows at the top and bottom, and the columns at each side, outside the picture area.

    A scan's border is black from end to end, and stops at a step. The step's own rim, and the room
    that weave needs, count as border too.
    """
    light, found = np.atleast_3d(picture)[..., 0] >> bits - 8, []
    for side in (light, light[::-1], light.T, light.T[::-1]):
        lines = side[: len(side) // 4, :: side.shape[1] // 64 + 1]
        if not lines.size:
            return [0] * 4
        peaks, middles = np.quantile(lines, (0.8, 0.5), axis=1)
        depth = int(np.argmin(peaks <= min(peaks[0] + BORDER_GRAIN, BLACK)))
        is_step = middles[depth : depth + BORDER_RIM].max() > peaks[0] + BLACK
        found.append((depth + BORDER_RIM) * (depth > 1 and bool(is_step)))
    return found


class Dirt(NamedTuple):
    """The share of the picture, the strength that suits it, and whether much of it `moves`."""

    share: float
    strength: int
    moves: bool
    spacing: int | None = None


def dirt(frames: Sequence[Frame], recipe: Recipe) -> Dirt | None:
    """Specks in calm places that are in neither frame beside theirs, if most frames have some."""
    alone = with_filter(frames, replace(recipe, filter="none", options={}, engine="rtl"), "film")
    seen, spacing = _seen(last_few(frames), alone), None
    ease = 2 if seen.repeats >= REPEATS else 1
    if ease > 1 and seen.specks:
        two, three = (_seen(last_few(frames), replace(alone, spacing=n)) for n in (2, 3))
        if three.specks and np.median(three.specks) > SPREAD * max(
            float(np.mean(seen.specks)), 0.5
        ):
            seen, spacing = (
                (two, 2) if np.mean(two.specks) > 0.8 * np.mean(three.specks) else (three, 3)
            )
    least = max((1 if seen.moving else SPECKS_A_FRAME) * len(seen.specks) / ease, FEWEST_SPECKS)
    if sum(seen.specks) < least or (1 + ease) * sum(map(bool, seen.specks)) < len(seen.specks):
        return None
    # The more dirt there is, the likelier a faint speck is dirt.
    halvings = max(np.log2(MUCH_DIRT / max(seen.share, 1e-9)), 0)
    moves = seen.moving > MOSTLY_MOVING * seen.blobs and seen.moving >= FEWEST_SPECKS
    return Dirt(seen.share, max(round(STRONGEST - halvings), EVEN_STRENGTH), moves, spacing)


class _Seen(NamedTuple):
    """Each frame's certain specks; and the count and area of all the blobs that `film` removes."""

    specks: list[int]
    blobs: int = 0
    moving: int = 0
    share: float = 0
    repeats: int = 0


def _scene(window: FrameWindow, recipe: Recipe) -> Scene:
    levels, scale = levels_of(window.picture, recipe)[0], film.scale_for(window.picture.shape[1])
    pictures = (each for each in window[1:4] if each is not None)
    values = (levels_of(each, recipe.pinned(levels))[0].values for each in pictures)
    own, before, after = (shrunk(np.atleast_3d(each), scale) for each in values)
    return Scene.of(own, before, after, sample_format(recipe, levels.bits), dropouts=True)


def _seen(frames: Sequence[Frame], recipe: Recipe) -> _Seen:
    windows = [each[0] for _, each in with_neighbours(map(Cleaned.unchanged, frames), recipe)]
    scenes = [_scene(w, recipe) for w in windows if w.has_both and not w.is_repeat]
    if not scenes:
        return _Seen([])
    tracker, found = Tracker(scenes[0].kept.shape), []
    for scene in scenes:
        weight, (own, before, after) = (
            scene.scores().weight * ~scene.kept,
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
            sum(certain_specks(scene, blobs.cover(moves, weight.shape), weight))
            for scene, (weight, blobs, moves) in zip(scenes, found)
        ],
        sum(len(moves) for *_, moves in found),
        sum(int(moves.sum()) for *_, moves in found),
        float(np.mean([blobs.areas[~moves].sum() / weight.size for weight, blobs, moves in found])),
        sum(each.is_repeat for each in windows),
    )


class Specks(NamedTuple):
    """A round flash, or any on an empty floor, may be the very thing measured, and is not here."""

    dark: int
    bright: int


def _outside(one: Guide, other: Guide) -> Plane:
    return (one.level > other.high + 8) | (one.level < other.low - 8)


def certain_specks(scene: Scene, movers: Plane, weight: Plane) -> Specks:
    """Count the specks that `film` takes out of calm places, where motion cannot be to blame.

    Those among `movers` do not count.
    """
    from scipy import ndimage

    own, before, after = scene.guides
    disagree = _outside(before, after) | _outside(after, before)
    calm = ndimage.uniform_filter(disagree, 31, np.float32) < 0.1
    calm &= (
        ndimage.uniform_filter(_outside(own, before) & _outside(own, after), 61, np.float32) < 0.1
    )
    below = np.minimum(before.low, after.low) - own.level > 16
    above = own.level - np.maximum(before.high, after.high) > 16
    # Lone pixels are noise, which other filters are for.
    calm &= ~movers
    solid = [
        ndimage.minimum_filter(each, 2) | ndimage.minimum_filter(each, (1, DROPOUT))
        for each in (below & calm, above & calm)
    ]
    if not any(each.any() for each in solid):
        return Specks(0, 0)
    taken = weight >= (1 << WEIGHT_BITS) - 2
    dark = ndimage.label(solid[0] & taken, np.ones((3, 3)))[1]
    low, middle = np.quantile(own.level[::4, ::4], (0.01, 0.5))
    if middle - low < FLOOR * (own.level.max() - low):
        return Specks(dark, 0)
    spots, _ = ndimage.label(above & taken, np.ones((3, 3)))
    boxes = ndimage.find_objects(spots)
    significant = np.setdiff1d(spots[solid[1]], [0])
    return Specks(dark, sum(not _is_round(spots[boxes[n - 1]] == n) for n in significant))


def _is_round(spot: Plane) -> bool:
    # A pixel's own variance, 1/12, would make a small spot's shape a matter of chance; so add more.
    spread = np.cov(np.nonzero(spot), bias=True) + np.eye(2) / 4
    least, most = np.linalg.eigvalsh(spread)
    return bool(most < ROUND * least)


def has_scratches(frames: Sequence[Frame], recipe: Recipe) -> bool:
    """Whether the `tramline` core, which is the more careful form, finds any in a few frames."""
    recipe = with_filter(
        frames, replace(recipe, filter="none", options={}, engine="rtl"), "tramline"
    )
    results = run(Plan(replace(recipe, engine="model")), last_few(frames))
    return sum(not each.is_unchanged for each in results) >= min(SCRATCHED_FRAMES, len(frames) // 2)
