"""`film` on one frame and its two neighbours."""

from typing import NamedTuple

import numpy as np

from unspeck.base.threads import in_threads

from ..compiled.fused import compiles, fused
from ..filter import Restored, strips
from ..operators.tables import fitted
from ..operators.windows import Plane
from ..options import top_of
from ..sensor.arithmetic import arithmetic_for
from . import flicker, judge, motion, movers
from .evidence import EVIDENCE, SIDES, Guide, features, ranges_nearby

#: The lines by which the core's vectors, and then its result, are behind its input.
SEARCH_LINES = 23
REACH = SEARCH_LINES + 2 + movers.CELL + movers.MARGIN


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
        return level.astype(np.int16)

    def brightened(self, frame: Plane, offset: Plane) -> Plane:
        lit, result = 1 if self.luma_first else None, frame.copy()
        step = (np.int16 if self.bits < 15 else np.int32)(1 << self.used_bits - 8)
        change = offset[..., None] * step
        result[..., :lit] = (frame[..., :lit] + change).clip(0, top_of(self.bits))
        return result


class Neighbour(NamedTuple):
    """A frame before or after, moved and brightened to match the present one."""

    samples: Plane
    motion: motion.Motion
    offset: Plane
    edge: Plane
    #: Its guide where it was, and the present frame's less its own once moved.
    unmoved: Plane
    difference: Plane

    @classmethod
    def of(cls, frame: Plane, own: Plane, format: SampleFormat) -> "Neighbour":
        unmoved = format.guide(frame)
        vectors = motion.search(own, unmoved)
        moved, edge = motion.compensate(frame, vectors)
        offset = flicker.offset(difference := own - format.guide(moved))
        return cls(format.brightened(moved, offset), vectors, offset, edge, unmoved, difference)


@fused(strength=(0, 15), **EVIDENCE)
def _shares(strength: int, **evidence: Plane) -> tuple[Plane, Plane]:
    do = arithmetic_for(evidence["own"])
    *_, last = judge.verdicts(do, fitted("film"), features(evidence))
    weight = (last["weight"] + strength - judge.EVEN_STRENGTH).clip(0, 1 << judge.WEIGHT_BITS)
    return weight.astype(np.int8), last["mix"].clip(0, 1 << judge.MIX_BITS).astype(np.int8)


class Scene(NamedTuple):
    """All that the judge's features are made from."""

    neighbours: list[Neighbour]
    evidence: dict[str, Plane]
    #: Pixels that no verdict may change.
    kept: Plane

    @classmethod
    def of(cls, frame: Plane, previous: Plane, next: Plane, format: SampleFormat) -> "Scene":
        own = format.guide(frame)
        neighbours = in_threads(lambda other: Neighbour.of(other, own, format), (previous, next))
        unmoved = [each.unmoved for each in neighbours]
        surge = flicker.surge(*(each.difference for each in neighbours))
        evidence = {"own": own, "surge": surge, **ranges_nearby(unmoved)}
        for side, each in zip(SIDES, neighbours):
            evidence[side], evidence[f"edge_{side}"] = format.guide(each.samples), each.edge
            evidence[f"cost_{side}"] = motion.for_each_pixel(each.motion.cost, own.shape)
            evidence[f"unlike_{side}"] = flicker.unlike(each.difference)
        kept = movers.movers(own, [evidence[side] for side in SIDES], unmoved)
        kept |= np.minimum(*(evidence[f"unlike_{side}"] for side in SIDES)) >= flicker.UNRELATED
        return cls(neighbours, evidence, kept)

    @property
    def guides(self) -> list[Guide]:
        return [Guide.of(self.evidence[name]) for name in ("own", *SIDES)]

    def features(self) -> dict[str, Plane]:
        return features(self.evidence)

    def shares(self, strength: int) -> tuple[Plane, Plane]:
        """Each pixel's weight and mix."""
        shape = self.kept.shape
        weight, mix = np.empty((2, *shape), np.int8)
        for rows, padded, inner in strips(shape, 1 + sum(judge.RADII), compiled=compiles(shape)):
            found = _shares(strength, **{n: plane[padded] for n, plane in self.evidence.items()})
            weight[rows], mix[rows] = (each[inner] for each in found)
        weight *= ~self.kept
        return weight, mix


def _blend(old: Plane, new: Plane, share: Plane, bits: int) -> Plane:
    return old + ((new - old) * share[:, None] + (1 << bits - 1) >> bits)


def shrunk(frame: Plane, scale: int) -> Plane:
    if scale == 1:
        return frame
    frame = np.pad(frame, [(0, -side % scale) for side in frame.shape[:2]] + [(0, 0)], "edge")
    parts = (frame[y::scale, x::scale].astype(np.int32) for y in range(scale) for x in range(scale))
    return np.asarray(sum(parts) // scale**2).astype(frame.dtype)


def mend(frames: list[Plane], format: SampleFormat, strength: int, scale: int) -> Restored:
    """`frames` are the present, the previous and the next, with shape (height, width, channels).

    With a `scale`, motion and dirt are found in smaller copies, and mended in the frames as given.
    """
    small = [shrunk(frame, scale) for frame in frames]
    scene = Scene.of(small[0], small[1], small[2], format)
    weight, mix = scene.shares(strength)
    height, width = frames[0].shape[:2]
    flags = weight > 0
    if scale > 1:
        flags = flags.repeat(scale, 1).repeat(scale, 0)[:height, :width]
    places = np.divmod(np.flatnonzero(flags), width)
    coarse = places[0] // scale, places[1] // scale
    before, after = (
        format.brightened(
            motion.compensate(frame, found.motion, scale)[0][places], found.offset[coarse]
        )
        if scale > 1
        else found.samples[places]
        for frame, found in zip(frames[1:], scene.neighbours)
    )
    fill = _blend(before.astype(np.int32), after, mix[coarse], judge.MIX_BITS)
    result = frames[0].copy()
    result[places] = _blend(
        result[places].astype(np.int32), fill, weight[coarse], judge.WEIGHT_BITS
    )
    return Restored(result, np.broadcast_to(flags[..., None], result.shape))
