"""`film` on one frame and its two neighbours."""

from typing import NamedTuple

import numpy as np

from ..filter import Restored, strips
from ..options import top_of
from ..sensor.arithmetic import EXACT
from ..tables import fitted
from ..windows import Plane
from . import flicker, judge, motion, movers
from .evidence import Guide, Match, features, ranges_nearby

#: The lines by which the core's vectors, and then its result, are behind its input.
SEARCH_LINES = 23
REACH = SEARCH_LINES + 2 + movers.CELL + movers.MARGIN


class Format(NamedTuple):
    """What the samples are. With `luma_first` the other channels are colour differences."""

    bits: int
    used_bits: int
    luma_first: bool = False

    def guide(self, frame: Plane) -> Plane:
        """The brightness, in 8 bits."""
        if frame.shape[2] == 3 and not self.luma_first:
            level = frame[..., 0] + 2 * frame[..., 1].astype(np.int32) + frame[..., 2] >> 2
        elif frame.shape[2] == 1 or self.luma_first:
            level = frame[..., 0]
        else:
            level = frame.sum(axis=2, dtype=np.int64) // frame.shape[2]
        return np.minimum(level >> self.used_bits - 8, 255).astype(np.int16)

    def brightened(self, frame: Plane, offset: Plane) -> Plane:
        lit, result = 1 if self.luma_first else None, frame.copy()
        change = offset[..., None].astype(np.int32) << self.used_bits - 8
        result[..., :lit] = (frame[..., :lit] + change).clip(0, top_of(self.bits))
        return result


class Neighbour(NamedTuple):
    """A frame before or after, moved and brightened to match the present one."""

    samples: Plane
    motion: motion.Motion
    offset: Plane
    edge: Plane
    unlike: Plane


class Scene(NamedTuple):
    """All that the judge's features are made from."""

    neighbours: list[Neighbour]
    guides: list[Guide]
    surge: Plane
    #: Pixels that no verdict may change.
    kept: Plane
    nearby: dict[str, tuple[Plane, Plane]]

    @classmethod
    def of(cls, frame: Plane, previous: Plane, next: Plane, format: Format) -> "Scene":
        own, neighbours, differences = format.guide(frame), [], []
        unmoved = [Guide.of(format.guide(other)) for other in (previous, next)]
        for other, guide in zip((previous, next), unmoved):
            vectors = motion.search(own, guide.level)
            moved, edge = motion.compensate(other, vectors)
            differences.append(own - format.guide(moved))
            offset = flicker.offset(differences[-1])
            samples, unlike = format.brightened(moved, offset), flicker.unlike(differences[-1])
            neighbours.append(Neighbour(samples, vectors, offset, edge, unlike))
        levels = [own, *(format.guide(each.samples) for each in neighbours)]
        guides = [Guide.of(each) for each in levels]
        kept = movers.movers(guides[0], guides[1:], unmoved)
        kept |= np.minimum(*(each.unlike for each in neighbours)) >= flicker.UNRELATED
        nearby = ranges_nearby([guide.level for guide in unmoved])
        return cls(neighbours, guides, flicker.surge(*differences), kept, nearby)

    def features(self, rows: slice = slice(None)) -> dict[str, Plane]:
        own, *others = (Guide(*(plane[rows] for plane in guide)) for guide in self.guides)
        shape = self.surge.shape
        blocks = np.arange(shape[0])[rows] // motion.BLOCK, np.arange(shape[1]) // motion.BLOCK
        matches = [
            Match(
                each.motion.cost[blocks[0]].take(blocks[1], 1, mode="clip"),
                each.edge[rows],
                each.unlike[rows],
            )
            for each in self.neighbours
        ]
        nearby = {name: tuple(end[rows] for end in ends) for name, ends in self.nearby.items()}
        return features(own, others, matches, self.surge[rows], nearby)

    def shares(self, strength: int) -> tuple[Plane, Plane]:
        """Each pixel's weight and mix."""
        weight, mix = np.empty((2, *self.surge.shape), np.int8)
        for rows, padded, inner in strips(weight.shape, sum(judge.RADII)):
            *_, last = judge.verdicts(EXACT, fitted("film"), self.features(padded))
            pushed = last["weight"][inner] + strength - judge.EVEN_STRENGTH
            weight[rows] = pushed.clip(0, 1 << judge.WEIGHT_BITS)
            mix[rows] = last["mix"][inner].clip(0, 1 << judge.MIX_BITS)
        weight[self.kept] = 0
        return weight, mix


def _blend(old: Plane, new: Plane, share: Plane, bits: int) -> Plane:
    return old + ((new - old) * share[:, None] + (1 << bits - 1) >> bits)


def shrunk(frame: Plane, scale: int) -> Plane:
    if scale == 1:
        return frame
    frame = np.pad(frame, [(0, -side % scale) for side in frame.shape[:2]] + [(0, 0)], "edge")
    parts = (frame[y::scale, x::scale].astype(np.int32) for y in range(scale) for x in range(scale))
    return np.asarray(sum(parts) // scale**2).astype(frame.dtype)


def mend(frames: list[Plane], format: Format, strength: int, scale: int) -> Restored:
    """`frames` are the present, the previous and the next, with shape (height, width, channels).

    With a `scale`, motion and dirt are found in smaller copies, and mended in the frames as given.
    """
    small = [shrunk(frame, scale) for frame in frames]
    scene = Scene.of(small[0], small[1], small[2], format)
    weight, mix = scene.shares(strength)
    height, width, channels = frames[0].shape
    flags = (weight > 0).repeat(scale, 0).repeat(scale, 1)[:height, :width]
    places = np.nonzero(flags)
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
    return Restored(result, flags[..., None].repeat(channels, 2))
