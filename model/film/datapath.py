"""`film` on one frame and its two neighbours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from unspeck.base.threads import in_threads

from ..compiled.fused import compiles, fused
from ..filter import Restored, strips
from ..operators.tables import fitted
from ..operators.windows import Plane, ranked, window
from ..options import top_of
from ..sensor.arithmetic import arithmetic_for
from . import classifier, flicker, motion, movers
from .classifier import EVIDENCE, SIDES, Guide, features, ranges_nearby

#: The lines by which the core's vectors, and then its result, are behind its input.
SEARCH_LINES = 23
REACH = SEARCH_LINES + 2 + movers.CELL + movers.MARGIN
#: No strength makes up for a score this far below zero.
LOWEST = 32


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


@fused(**EVIDENCE)
def _scores(kept: Plane, **evidence: Plane) -> tuple[Plane, Plane]:
    do = arithmetic_for(evidence["own"])
    *_, last = classifier.scores(do, fitted("film"), features(evidence))
    weight = np.where(kept, -LOWEST, last["weight"].clip(-LOWEST, LOWEST))
    return weight.astype(np.int8), last["mix"].clip(0, 1 << classifier.MIX_BITS).astype(np.int8)


@fused(plane=EVIDENCE["surge"])
def _past_dropouts(plane: Plane) -> tuple[Plane]:
    return (ranked(window(plane, (5, 1), "reflect")[::2])[1],)


class Scene(NamedTuple):
    """All that the classifier's features are made from."""

    neighbours: list[Neighbour]
    evidence: dict[str, Plane]
    #: Pixels that no score may change.
    kept: Plane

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
                "kept": movers.movers(own, [evidence[side] for side in SIDES], unmoved, reach)
            },
            lambda: ranges_nearby(unmoved),
            lambda: {"surge": flicker.surge(*(each.flicker for each in neighbours))},
        ]
        for found in in_threads(lambda task: task(), tasks):
            evidence |= found
        kept = evidence.pop("kept")
        for name in ("surge", *(f"mismatches_{side}" for side in SIDES)) if dropouts else ():
            evidence[name] = _past_dropouts(evidence[name])[0]
        kept |= np.minimum(*(evidence[f"mismatches_{side}"] for side in SIDES)) >= flicker.UNRELATED
        return cls(neighbours, evidence, kept)

    @property
    def guides(self) -> list[Guide]:
        return [Guide.of(self.evidence[name]) for name in ("own", *SIDES)]

    def features(self) -> dict[str, Plane]:
        return features(self.evidence)

    def shares(self, strength: int) -> tuple[Plane, Plane]:
        """Each pixel's weight and mix."""
        score, mix = self.scores()
        return (score + (strength - classifier.EVEN_STRENGTH)).clip(
            0, 1 << classifier.WEIGHT_BITS
        ), mix

    def scores(self) -> tuple[Plane, Plane]:
        """The same, with the weight as it is before the strength is added."""
        shape, planes, parts = self.kept.shape, self.evidence | {"kept": self.kept}, []
        for _, padded, inner in strips(shape, 1 + sum(classifier.RADII), compiled=compiles(shape)):
            found = _scores(**{name: plane[padded] for name, plane in planes.items()})
            parts.append([each[inner] for each in found])
        weight, mix = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))
        return weight, mix


def _blend(old: Plane, new: Plane, share: Plane, bits: int) -> Plane:
    return old + ((new - old) * share[:, None] + (1 << bits - 1) >> bits)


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
    reach: int = movers.USUAL_REACH,
) -> Restored:
    """`frames` are the present, the previous and the next, with shape (height, width, channels).

    With a `scale`, motion and dirt are found in smaller copies, and corrected at full size.
    """
    small = [shrunk(frame, scale) for frame in frames]
    scene = Scene.of(small[0], small[1], small[2], format, reach=reach)
    height, width = frames[0].shape[:2]
    weight, mix = scene.shares(strength)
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
    fill = _blend(before.astype(np.int32), after, mix[coarse], classifier.MIX_BITS)
    result = frames[0].copy()
    result[places] = _blend(
        result[places].astype(np.int32), fill, weight[coarse], classifier.WEIGHT_BITS
    )
    return Restored(result, np.dstack([flags] * result.shape[2]))
