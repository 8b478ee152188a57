"""Random-valued noise, hot pixels and detector hits.

A rough estimate of the clean picture is refined in stages. Each predicts every sample from its
neighbours' estimates and judges the original sample afresh, so detail that one stage took for
noise can come back in the next.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..filter import Filter, Restored, Settings, planes
from ..operators.interpolate import NEAR_KERNEL, Predictor, blur, predict, total, weighted_mean
from ..operators.noise import count_outliers
from ..operators.tables import USED_BITS, Tables, fitted, look_up, numbered, signed_code, size_code
from ..operators.windows import Plane, window, within
from ..options import AUTO, COMPACT, Option
from ..state import State, WholeFrame

#: The noise density that each strength is made for.
DENSITIES = (0.001, 0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65)
STAGES = (Predictor(4, False), Predictor(4, False), Predictor(6, True), Predictor(6, True))
#: The stages that the full and the compact form take.
TAKEN = {False: (0, 1, 2, 3), True: (0, 2, 3)}
#: How alike two samples are, by their distance in eights.
LIKENESS = np.array((3, 2, 1, 1, 0), np.int32)
#: A sample's weight in the rough estimate, by its trust.
ROUGH_WEIGHTS = 1 << np.arange(16, dtype=np.int32) // 3
#: The sixteenths of a sample that a stage keeps, by its log odds of being good.
KEPT = np.array(
    [0] * 12 + [1] * 7 + [2] * 3 + [3, 3, 3, 4, 4, 5, 5, 6, 7, 7, 8, 9, 9, 10, 11, 11, 12, 12]
    + [13] * 3 + [14] * 3 + [15] * 7 + [16] * 11,
    np.int32,
)  # fmt: skip
#: The last stage leaves a sample exactly as it is from these odds up.
SURE = 40


class Belief(NamedTuple):
    """What a stage hands on: its estimate, its trust in each sample, and the estimate's residual.

    The residual is the signed code of how far the estimate lies from the prediction.
    """

    estimate: Plane
    odds: Plane
    residual: Plane


def first_belief(plane: Plane, tables: Tables, strength: int, shift: int, border: str) -> Belief:
    """Trust the samples that have many like them in their 5x5 window, and average those."""
    near: list[Plane] = []
    far: list[Plane] = []
    for place, other in enumerate(window(plane, 5, border)):
        ring = max(abs(place // 5 - 2), abs(place % 5 - 2))
        if ring:
            apart: Plane = abs(other - plane)
            likeness = look_up(LIKENESS, np.minimum(apart >> (shift + 3), 4))
            (near if ring == 1 else far).append(likeness)
    support = np.minimum(total(near), 15), np.minimum(total(far) >> 1, 15)
    trust = look_up(tables["trust"], strength, *support)
    estimate, _ = weighted_mean(plane, look_up(ROUGH_WEIGHTS, trust), NEAR_KERNEL, border)
    return Belief(estimate, trust << 2, signed_code(plane - estimate, shift))


def refine(
    plane: Plane,
    tables: Tables,
    strength: int,
    *,
    bits: int,
    shift: int,
    border: str,
    compact: bool = False,
) -> Belief:
    belief, group = first_belief(plane, tables, strength, shift, border), strength >> 1
    for number in TAKEN[compact]:
        predictor, weights = STAGES[number], numbered(tables, f"weights{number}")
        guess = predict(
            belief.estimate, predictor, weights, group, bits=bits, shift=shift, border=border
        )
        error = plane - guess.value
        trust, activity = belief.odds >> 2, abs(belief.residual)
        activity = np.minimum((blur(activity, (1,) * 5, border) - activity) >> 4, 15)
        # Detail leaves residuals of one sign in its neighbours; noise does not.
        around, way = window(belief.residual, 3, border), 1 - (error < 0) * np.int32(2)
        beside, aslant = (
            np.clip((total(four) * way >> 2) + 8, 0, 15)
            for four in (around[1::2], [around[0], around[2], around[6], around[8]])
        )
        indices = (
            (strength, trust, total(window(trust, 3, border)[1::2]) >> 2),
            (group, size_code(abs(error), shift), activity),
            (group, size_code(abs(plane - guess.median), shift), beside),
            (group, guess.spread, aslant),
        )
        votes = zip(numbered(tables, f"votes{number}"), indices, strict=True)
        odds = np.clip(total([look_up(table, *index) for table, index in votes]) + 32, 0, 63)
        kept = (look_up(KEPT, odds) * error + 8) >> 4
        belief = Belief(within(guess.value + kept, plane), odds, signed_code(kept, shift))
    return belief


@fused(strength=(0, len(DENSITIES) - 1))
def impulse(
    plane: Plane, *, bits: int, border: str, strength: int, used_bits: int, compact: bool = False
) -> Restored:
    samples, shift = plane.astype(np.int32), used_bits - 8
    belief = refine(
        samples, fitted("impulse"), strength, bits=bits, shift=shift, border=border, compact=compact
    )
    flags = belief.odds < SURE
    return Restored(np.where(flags, belief.estimate, samples).astype(plane.dtype), flags)


def estimate_strength(planes: list[Plane], settings: Settings) -> int:
    counted = count_outliers(planes, settings["used_bits"] - 8, settings["border"])
    return sum(map(counted.exceeds, fitted("impulse")["boundaries"].tolist()))


def _next_strength(_: int, seen: WholeFrame, settings: Settings) -> int:
    return estimate_strength(list(planes(seen.picture, seen.bayer)), settings)


STRENGTH = Option(
    name="strength",
    help="the noise to expect, from 0 (a few hot pixels) to 7 (two samples in three), or auto",
    default=AUTO,
    limits=lambda bits: (0, len(DENSITIES) - 1),
    runtime=True,
    automatic=True,
)

FILTER = Filter(
    name="impulse",
    summary="removes random-valued noise, hot pixels and detector hits, and keeps fine detail",
    own_options=(STRENGTH, USED_BITS, COMPACT),
    restore=impulse,
    is_fused=True,
    vertical_radius=lambda settings: 4 + 2 * len(TAKEN[settings.get("compact", False)]),
    state=(
        State(name=STRENGTH.name, bits=STRENGTH.port_width(16), initial=1, update=_next_strength),
    ),
)
