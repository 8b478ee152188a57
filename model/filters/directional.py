"""Interpolation along the smoothest direction, after Sivaagorasakthivelmurugan and Ravi Shankar."""

import math
from functools import cache

import numpy as np

from ..compiled.fused import fused
from ..filter import Filter, Restored
from ..operators.tables import look_up
from ..operators.windows import Plane, distance, midpoint, ranked, select, window, window_ranks
from ..options import Option


@cache
def weights(pass_number: int) -> tuple[int, ...]:
    """What each 8-bit distance adds to the total in a pass, counted from 1."""
    steepness = 10 * pass_number
    return tuple(
        min(math.floor(256 * (math.exp(steepness * d / 255) - 1) + 0.5), 65535) for d in range(256)
    )


def smoothest_midpoint(samples: list[Plane]) -> Plane:
    """The midpoint of the closest opposite pair. The first of NW-SE, W-E, NE-SW, N-S wins ties."""
    best, closest = midpoint(samples[0], samples[8]), distance(samples[0], samples[8])
    for place in (3, 2, 1):
        a, b = samples[place], samples[8 - place]
        apart = distance(a, b)
        best, closest = np.where(apart < closest, midpoint(a, b), best), np.minimum(apart, closest)
    return best


def one_pass(plane: Plane, pass_number: int, bits: int, border: str) -> Restored:
    samples = window(plane, 3, border)
    table = np.array(weights(pass_number), np.uint32)
    around = samples[:4] + samples[5:]
    nearest = ranked([distance(sample, plane) >> (bits - 8) for sample in around], keep=5)
    total = sum(look_up(table, apart) for apart in nearest)
    (median,) = window_ranks(plane, 3, border, [4])
    deviation = select([distance(sample, median) for sample in samples], [4])[0] >> (bits - 8)
    flags = total > 256 * deviation.astype(np.uint32)
    return Restored(np.where(flags, smoothest_midpoint(samples), plane), flags)


@fused()
def directional(plane: Plane, *, bits: int, border: str, passes: int) -> Restored:
    flags = np.zeros_like(plane, bool)
    for pass_number in range(1, passes + 1):
        plane, flagged = one_pass(plane, pass_number, bits, border)
        flags = flags | flagged
    return Restored(plane, flags)


PASSES = Option(
    name="passes", help="how many times the filter runs", default=2, choices=(1, 2, 3, 4, 5, 6)
)

FILTER = Filter(
    name="directional",
    summary="replaces outliers along the smoothest direction; for random-valued noise",
    own_options=(PASSES,),
    restore=directional,
    is_fused=True,
    vertical_radius=lambda settings: settings["passes"],
)
