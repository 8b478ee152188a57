"""Particle hits on a fixed camera: bright samples that are in one frame and in neither neighbour.

This is a three-frame spike detector with local exposure matching and hysteresis. It does no motion
search. Heights and noise are compared as logarithms, so one set of thresholds suits every depth.
The thresholds were fitted on drawn hits, and on photographs and clips that were moved about.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..filter import Filter, Restored
from ..operators.windows import Plane, distance, ranked, window
from ..options import NEXT, PREVIOUS, SAMPLES, Option, top_of
from ..state import Count

#: A logarithm has this many fraction bits. The margins below are in its steps, 16 an octave.
LOG_FRACTION = 4
#: A seed, a sample beside it, and one beside that, may be this far under the sum of 15 samples'
#: noise. In white noise, that is about 4, 2.2 and 4.7 sigmas over the neighbours' mean.
SEED, RIM, OUTER_RIM = 22, 36, 18
#: Noise that varies by more than this nearby is motion, and raises a seed's threshold.
UNIFORM_NOISE = 10
#: A seed must also pass its threshold over the brighter neighbour, less this.
BRIGHTER_SLACK = 4
#: An object has moved if the neighbours have one each, on opposite sides, at most this much lower.
PARTNER_SLACK = 10
#: A peak of the scene that has only shifted protects its surroundings. It is within `SHIFTED_PEAK`
#: of the sum of the noise, within `PEAK_SLACK` of the highest sample beside it, and `PEAK_LEAD`
#: above any sample beside it that could be a seed.
SHIFTED_PEAK, PEAK_SLACK, PEAK_LEAD = 13, 12, 2
#: A spot is wide if 4x4 samples are within this of its top, and that of the sum of the noise.
WIDE_TOP, WIDE_NOISE = 32, 80
#: Added to the sum of the noise, so that rounding is not taken for a hit.
NOISE_FLOOR = 16
#: A sample's brightness relative to its surroundings has so many fraction bits, and so many in all.
RATIO_FRACTION, RATIO_BITS = 6, 9
#: The lines on each side that bear on a sample: for exposure, for noise, and for growing seeds.
RADIUS = 2 + 3 + 2

WIDE_SPOTS = Option(
    name="wide_spots",
    help="what to do with a spot 4 or more pixels wide, which may be a fast object or its edge",
    default="keep",
    choices=("keep", "mend"),
    runtime=True,
)


def _maximum(values: Iterable[Plane]) -> Plane:
    return reduce(np.maximum, values)


def _minimum(values: Iterable[Plane]) -> Plane:
    return reduce(np.minimum, values)


def _total(values: Iterable[Plane]) -> Plane:
    return reduce(np.add, values)


def _median(values: Sequence[Plane]) -> Plane:
    return ranked(values)[len(values) // 2]


def logarithm(value: Plane) -> Plane:
    """16 log2 of a value under 2**25, linear within each octave. It is 0 for any value under 2."""
    mantissa, whole = np.maximum(value, 1) << LOG_FRACTION, 1 << LOG_FRACTION
    octaves = np.zeros_like(mantissa, np.int32)
    for shift in (16, 8, 4, 2, 1):
        is_large = mantissa >= whole << shift
        mantissa = np.where(is_large, mantissa >> shift, mantissa)
        octaves = np.where(is_large, octaves + shift, octaves)
    return octaves * whole + (mantissa & whole - 1)


class _Windows(NamedTuple):
    """The one-dimensional windows that everything is made of, as in the core."""

    border: str

    def row(self, plane: Plane, radius: int) -> list[Plane]:
        return window(plane, (1, 2 * radius + 1), self.border)

    def column(self, plane: Plane, radius: int) -> list[Plane]:
        return window(plane, (2 * radius + 1, 1), self.border)

    def square(self, combine: Callable[..., Plane], plane: Plane, radius: int) -> Plane:
        return combine(self.row(combine(self.column(plane, radius)), radius))

    def sum_of_15(self, plane: Plane) -> Plane:
        return _total(self.row(_total(self.row(plane, 1)), 6)[::3])

    def five_apart(self, plane: Plane) -> list[Plane]:
        """Five samples of a row, seven columns apart."""
        left, middle, right = self.row(plane, 7)[::7]
        return [self.row(left, 7)[0], left, middle, right, self.row(right, 7)[-1]]

    def level(self, plane: Plane) -> Plane:
        """A median of medians over 5x33 samples, which a thin track of any length does not move."""
        return _median(
            self.five_apart(_median(self.row(_median(self.column(plane, 2)[::2]), 2)[::2]))
        )


def _matched(
    w: _Windows, own: Plane, others: Sequence[Plane], bits: int
) -> tuple[list[Plane], list[Plane]]:
    """The other frames at this one's exposure, and how much brighter this one is round each place.

    That difference is an offset, or a gain and so in proportion to each sample. The row votes.
    """
    top, scene = top_of(bits), _minimum(others)
    ratio = (scene << RATIO_FRACTION) // np.maximum(w.level(scene), 1)
    relative = np.minimum(ratio, (1 << RATIO_BITS) - 1) - (1 << RATIO_FRACTION)
    offsets = [w.level(own - other) for other in others]
    extras = [offset * relative >> RATIO_FRACTION for offset in offsets]
    votes = (
        np.where(2 * (own - other - offset) > extra, extra, -extra)
        for other, offset, extra in zip(others, offsets, extras)
    )
    is_gain = w.sum_of_15(_total(votes)) > 0
    matched = [
        (other + offset + np.where(is_gain, extra, 0)).clip(0, top)
        for other, offset, extra in zip(others, offsets, extras)
    ]
    return matched, offsets


def _partner(w: _Windows, own: Plane, others: Sequence[Plane], offsets: Sequence[Plane]) -> Plane:
    """The log height of what is to the left in one frame, and to the right in the other."""
    sides = []
    for other, offset in zip(others, offsets):
        height = logarithm(offset - _minimum(w.column(own - other, 2)))
        taps = w.row(_maximum(w.row(height, 1)), 6)[::3]
        sides.append((_maximum(taps[:3]), _maximum(taps[2:])))
    return _maximum(map(np.minimum, sides[0], sides[1][::-1]))


def _is_shifted_scene(
    w: _Windows, own: Plane, others: Sequence[Plane], height: Plane, noise: Plane, keeps_wide: int
) -> Plane:
    """Whether an edge, or a brighter detail nearby, explains a sample's height."""
    above, _, middle, _, below = (w.row(each, 2)[::2] for each in w.column(own, 2))
    opposite = [*zip(above, below[::-1]), (middle[0], middle[2])]
    ridge = own - _minimum(map(_maximum, opposite))
    relief = _minimum(w.square(_maximum, other, 2) - other for other in others)
    scene = w.column(_minimum(others), 2)
    # Detail that is far stronger than the frames' disagreement has not moved.
    is_still = w.sum_of_15(_maximum(scene) - _minimum(scene)) > 4 * noise
    return (4 * ridge <= height) & (keeps_wide > 0) | (2 * height <= 3 * relief) & ~is_still


@fused(keeps_wide=(0, 1))
def _without_hits(
    samples: Plane, previous: Plane, next: Plane, bits: int, border: str, keeps_wide: int
) -> Restored:
    w = _Windows(border)
    own, *others = (each.astype(np.int32) for each in (samples, previous, next))
    matched, offsets = _matched(w, own, others, bits)
    lower, higher = ranked(matched)

    # Neither term sees a thin hit in any one frame, and both see motion.
    lowest, middle = ranked([lower, higher, own])[:2]
    broad = _minimum(w.row(distance(*matched), 3)[::3])
    noise = (w.sum_of_15(middle - lowest + broad + (broad >> 1)) >> 1) + NOISE_FLOOR
    # Where the neighbours disagree, the brighter may have a hit of its own.
    disagree = higher - lower > noise >> 2
    fill = np.where(disagree, lower, lower + higher + 1 >> 1)
    height = own - fill
    log_height, log_noise = logarithm(height), logarithm(noise)

    scene = _minimum(others)
    is_shifted = _is_shifted_scene(w, own, others, height, noise, keeps_wide)
    # A point that is bright in all three frames may twinkle, the more so if it is moving too.
    prominence = scene - w.square(_minimum, scene, 2)
    twinkles = np.where(disagree, own - higher, 2 * height) <= prominence
    has_moved = log_height <= _partner(w, own, others, offsets) + PARTNER_SLACK
    strength = np.minimum(log_height, logarithm(own - higher) + BRIGHTER_SLACK)
    strength = np.where(is_shifted | twinkles | has_moved, 0, strength)

    # Of seven rows, the two noisiest may hold hits that coincide.
    rows = ranked(w.column(log_noise, 3))
    near = (_total(rows[1:5]) >> 2) + 1
    around = w.five_apart(near)
    usual = around[1] + around[3] >> 1
    unrest = np.maximum(_maximum(w.five_apart(rows[4])) - _minimum(around) - UNIFORM_NOISE, 0)
    is_seed = strength > usual - SEED + 2 * unrest
    is_hit = is_seed | w.square(_maximum, is_seed, 1) & (log_height > usual - RIM)
    is_hit = is_hit | w.square(_maximum, is_hit, 1) & (log_height > usual - OUTER_RIM)

    heights = w.column(log_height, 2)
    top = _maximum(w.row(_maximum(heights[1:4]), 1))
    plateau = _minimum(w.row(_minimum(heights[:4]), 2)[:4])
    is_wide = plateau > _maximum([top - WIDE_TOP, log_noise - WIDE_NOISE]).clip(0, 1 << 9)
    is_peak = (log_height >= top - PEAK_SLACK) & (log_height > usual - SHIFTED_PEAK)
    is_peak = is_peak & (log_height > w.square(_maximum, strength, 1) + PEAK_LEAD)
    is_scene = w.square(_maximum, is_wide, 1) & (keeps_wide > 0) | is_shifted & is_peak
    is_hit = is_hit & ~_maximum(w.row(_maximum(w.column(is_scene, 2)), 4))
    return Restored(np.where(is_hit, fill, own).astype(samples.dtype), is_hit)


def restore(
    plane: Plane,
    *,
    previous: Plane | None,
    next: Plane | None,
    bits: int,
    border: str,
    wide_spots: str,
) -> Restored:
    """A frame that lacks a neighbour stays as it is."""
    if previous is None or next is None:
        return Restored(plane.copy(), np.zeros(plane.shape, bool))
    before, after = map(np.ascontiguousarray, (previous, next))
    return _without_hits(plane, before, after, bits, border, int(wide_spots == "keep"))


def hit_count(before: Plane, after: Plane) -> int:
    """The Euler number of the changed pixels: their 8-connected groups, less any holes in those."""
    changed = np.pad(np.atleast_3d(before != after).any(axis=2), ((1, 0), (1, 0)))
    corner, above, left, own = (
        changed[:-1, :-1],
        changed[:-1, 1:],
        changed[1:, :-1],
        changed[1:, 1:],
    )
    starts, joins = own & ~(corner | above | left), above & left & ~corner
    return max(int(starts.sum()) - int(joins.sum()), 0)


FILTER = Filter(
    name="transient",
    summary="takes particle hits out of a fixed camera's frames, with three frames and no settings",
    own_options=(WIDE_SPOTS,),
    restore=restore,
    vertical_radius=lambda settings: RADIUS,
    inputs=(SAMPLES, PREVIOUS, NEXT),
    is_fused=True,
    counts=(Count("hit_count", "number of hits removed from the last whole frame", hit_count),),
)
