"""`film` on one frame and its two neighbours."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from unspeck.base.threads import in_threads

from ..compiled.fused import compiles, fused
from ..filter import Restored, strips
from ..operators.tables import fitted, look_up
from ..operators.windows import Plane, ranked, window
from ..options import top_of
from ..sensor.arithmetic import arithmetic_for
from . import classifier, flicker, motion, movers
from .classifier import EVIDENCE, SIDES, Guide, features, ranges_nearby

#: The lines by which the core's vectors, and then its result, are behind its input.
SEARCH_LINES = 23
REACH = SEARCH_LINES + 1 + movers.CELL + movers.MARGINS[0][0]
#: No strength makes up for a score this far below zero.
LOWEST = 32
#: A pixel is dirt, for the count, from this score and this far from its fill.
DIRTY_SCORE, DIRTY_GAP = 4, 4
#: The level of dirt is how many of these shares its pixels pass: one in two to the power of each.
#: The count starts with so many clean pixels, so that one speck at the top does not decide it.
DIRTY_SHARE_BITS, CLEAN_START = (8, 7), 4096
#: What the highest level adds to the strength, since a faint speck is then likelier to be dirt.
BOOST = 2
#: The residual is summed over twice this many pixels to each side. Each counts up to the maximum,
#: and
#: one that may be dirt counts as ordinary grain.
RESIDUAL_RADIUS, MAX_RESIDUAL, USUAL_RESIDUAL = 7, 31, 4
#: What each sum, without its low bits, adds to the score: 2 less for each doubling.
RESIDUAL_SHIFT = 4
CONFIDENCE = np.rint(3 - 2 * np.log2(np.maximum(np.arange(64) + 0.5, 4) / 7.5)).astype(np.int8)


class SampleFormat(NamedTuple):
    """What the samples are. With `luma_first` the other channels are colour differences."""

    bits: int
    used_bits: int
    luma_first: bool = False

    def guide(self, frame: Plane) -> Plane:
        """The brightness, in 8 bits."""
        wide = np.int16 if frame.itemsize == 1 else np.int32
        if frame.shape[2] == 3 and not self.luma_first:
            level = frame[..., 0] + frame[..., 1] * wide(2) + frame[..., 2] >> 2
        elif frame.shape[2] == 1 or self.luma_first:
            level = frame[..., 0]
        else:
            level = frame.sum(axis=2, dtype=np.int64) // frame.shape[2]
        if self.bits > 8:
            level = np.minimum(level >> self.used_bits - 8, 255)
        return level.astype(np.uint8, copy=False)

    def brightened(self, frame: Plane, offset: Plane) -> Plane:
        channels, lit = list(np.moveaxis(frame, -1, 0)), slice(1 if self.luma_first else None)
        channels[lit] = (_raised(each, offset, *self[:2])[0] for each in channels[lit])
        return channels[0][..., None] if len(channels) == 1 else np.stack(channels, axis=-1)


@fused(offset=(-flicker.MAX_FLICKER, flicker.MAX_FLICKER))
def _raised(plane: Plane, offset: Plane, bits: int, used_bits: int) -> tuple[Plane]:
    raised = plane + (offset.astype(np.int32) << used_bits - 8)
    return (raised.clip(0, top_of(bits)).astype(plane.dtype),)


class Neighbour(NamedTuple):
    """A frame before or after, moved and brightened to match the present one."""

    samples: Plane
    motion: motion.Motion
    flicker: flicker.Flicker
    #: Its guide where it was.
    unmoved: Plane
    #: Its planes of `EVIDENCE`, each named with a place for its side.
    evidence: dict[str, Plane]

    @classmethod
    def of(cls, frame: Plane, own: Plane, format: SampleFormat) -> "Neighbour":
        unmoved = format.guide(frame)
        vectors = motion.search(own, unmoved)
        moved, edge = motion.compensate(frame, vectors)
        found = flicker.between(own, format.guide(moved))
        samples = format.brightened(moved, found.offset)
        evidence = {
            "{}": format.guide(samples),
            "edge_{}": edge,
            "cost_{}": motion.for_each_pixel(vectors.cost, own.shape),
            "mismatches_{}": found.mismatches,
        }
        return cls(samples, vectors, found, unmoved, evidence)


class Scores(NamedTuple):
    """The classifier's two outputs, and what the fill's residual nearby adds to the first."""

    weight: Plane
    mix: Plane
    confidence: Plane
    is_dirt: Plane


@fused(**EVIDENCE)
def _scores(unrelated: Plane, **evidence: Plane) -> tuple[Plane, ...]:
    do = arithmetic_for(evidence["own"])
    *_, last = classifier.scores(do, fitted("film"), features(evidence))
    weight = np.where(unrelated, -LOWEST, last["weight"].clip(-LOWEST, LOWEST))
    mix = last["mix"].clip(0, 1 << classifier.MIX_BITS)
    own, before, after = (evidence[name].astype(np.int16) for name in ("own", *SIDES))
    gap = abs(own - _blend(before, after, mix, classifier.MIX_BITS))
    residual = np.where(weight < DIRTY_SCORE, gap.clip(0, MAX_RESIDUAL), USUAL_RESIDUAL)
    span = 1, 2 * RESIDUAL_RADIUS + 1
    left, *_, right = window(reduce(add, window(residual, span, "replicate")), span, "replicate")
    confidence = look_up(CONFIDENCE, left + right >> RESIDUAL_SHIFT)
    is_dirt = (weight >= DIRTY_SCORE) & (gap >= DIRTY_GAP)
    return weight.astype(np.int8), mix.astype(np.int8), confidence, is_dirt


def _level(dirty: Plane, places: Plane) -> Plane:
    """The level of dirt in a frame up to each of some places. Both are flat indices, in order."""
    counts = np.searchsorted(dirty, places, "right")
    return np.sum([counts << bits > places + CLEAN_START for bits in DIRTY_SHARE_BITS], axis=0)


@fused(plane=EVIDENCE["surge"])
def _past_dropouts(plane: Plane) -> tuple[Plane]:
    return (ranked(window(plane, (5, 1), "reflect")[::2])[1],)


class Scene(NamedTuple):
    """All that the classifier's features are made from."""

    neighbours: list[Neighbour]
    evidence: dict[str, Plane]
    #: Pixels that match neither neighbour, as in a flash, and so are never changed.
    unrelated: Plane
    #: How surely each pixel is of a moving object.
    grades: Plane

    @classmethod
    def of(
        cls,
        frame: Plane,
        previous: Plane,
        next: Plane,
        format: SampleFormat,
        *,
        dropouts: bool = False,
        reach: int = movers.USUAL_REACH,
    ) -> "Scene":
        """With `dropouts`, a line or two that are unlike both neighbours are not a flash."""
        own = format.guide(frame)
        neighbours = in_threads(lambda other: Neighbour.of(other, own, format), (previous, next))
        unmoved, evidence = [each.unmoved for each in neighbours], {"own": own}
        for side, each in zip(SIDES, neighbours):
            evidence |= {name.format(side): plane for name, plane in each.evidence.items()}
        tasks: list[Callable[[], dict[str, Plane]]] = [
            lambda: {
                "grades": movers.grades(own, [evidence[side] for side in SIDES], unmoved, reach)
            },
            lambda: ranges_nearby(unmoved),
            lambda: {"surge": flicker.surge(*(each.flicker for each in neighbours))},
        ]
        for found in in_threads(lambda task: task(), tasks):
            evidence |= found
        grades = evidence.pop("grades")
        for name in ("surge", *(f"mismatches_{side}" for side in SIDES)) if dropouts else ():
            evidence[name] = _past_dropouts(evidence[name])[0]
        mismatches = np.minimum(*(evidence[f"mismatches_{side}"] for side in SIDES))
        return cls(neighbours, evidence, mismatches >= flicker.UNRELATED, grades)

    @property
    def kept(self) -> Plane:
        """The pixels that stay even at the highest level of dirt."""
        return self.unrelated | (self.grades > len(DIRTY_SHARE_BITS))

    @property
    def guides(self) -> list[Guide]:
        return [Guide.of(self.evidence[name]) for name in ("own", *SIDES)]

    def features(self) -> dict[str, Plane]:
        return features(self.evidence)

    def scores(self) -> Scores:
        shape, planes, parts = self.grades.shape, self.evidence | {"unrelated": self.unrelated}, []
        for _, padded, inner in strips(shape, 1 + sum(classifier.RADII), compiled=compiles(shape)):
            found = _scores(**{name: plane[padded] for name, plane in planes.items()})
            parts.append([each[inner] for each in found])
        return Scores(*parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts)))

    def shares(self, strength: int, dirt: int) -> tuple[Plane, Plane, int]:
        """Each pixel's weight and mix, and the frame's level of dirt.

        `dirt` is the level of the frame before, which holds until this frame's passes it.
        """
        scores = self.scores()
        pushed = scores.weight + scores.confidence + np.int8(strength - classifier.EVEN_STRENGTH)
        dirty, places = np.flatnonzero(scores.is_dirt), np.flatnonzero(pushed > -BOOST)
        whole = int(_level(dirty, np.array(pushed.size - 1)))
        levels = np.maximum(_level(dirty, places), dirt)
        found = pushed.take(places) + BOOST * (levels == len(DIRTY_SHARE_BITS))
        weight = np.zeros_like(pushed)
        weight.put(
            places,
            found.clip(0, 1 << classifier.WEIGHT_BITS) * (self.grades.take(places) <= levels),
        )
        return weight, scores.mix, whole


def _blend(old: Plane, new: Plane, share: Plane, bits: int) -> Plane:
    return old + ((new - old) * share + (1 << bits - 1) >> bits)


def shrunk(frame: Plane, scale: int) -> Plane:
    if scale == 1:
        return frame
    frame = np.pad(frame, [(0, -side % scale) for side in frame.shape[:2]] + [(0, 0)], "edge")
    parts = (frame[y::scale, x::scale].astype(np.int32) for y in range(scale) for x in range(scale))
    return np.asarray(sum(parts) // scale**2).astype(frame.dtype)


def correct(
    frames: list[Plane],
    format: SampleFormat,
    strength: int,
    scale: int,
    reach: int,
    dirt: int,
) -> tuple[Restored, int]:
    """`frames` are the present, the previous and the next, with shape (height, width, channels).

    With a `scale`, motion and dirt are found in smaller copies, and corrected at full size. The
    level of `dirt` is as for `Scene.shares`, and the next is returned too.
    """
    small = [shrunk(frame, scale) for frame in frames]
    scene = Scene.of(small[0], small[1], small[2], format, reach=reach)
    height, width = frames[0].shape[:2]
    weight, mix, dirt = scene.shares(strength, dirt)
    flags = weight > 0
    if scale > 1:
        flags = flags.repeat(scale, 1).repeat(scale, 0)[:height, :width]
    places = np.divmod(np.flatnonzero(flags), width)
    coarse = places[0] // scale, places[1] // scale
    before, after = (
        format.brightened(
            motion.compensate(frame, found.motion, scale)[0][places], found.flicker.offset[coarse]
        )
        if scale > 1
        else found.samples[places]
        for frame, found in zip(frames[1:], scene.neighbours)
    )
    fill = _blend(before.astype(np.int32), after, mix[coarse][:, None], classifier.MIX_BITS)
    result = frames[0].copy()
    result[places] = _blend(
        result[places].astype(np.int32), fill, weight[coarse][:, None], classifier.WEIGHT_BITS
    )
    return Restored(result, np.dstack([flags] * result.shape[2])), dirt
