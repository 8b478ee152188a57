"""The features of a sample and its neighbours, and the three networks that judge them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..operators.tables import Tables
from ..operators.windows import Plane
from ..sensor.arithmetic import EXACT, LOG_CODES, Arithmetic, arithmetic_for
from ..sensor.network import Layout, classify
from ..sensor.view import FLAG
from . import motion

SIDES = ("previous", "next")
#: Every stage sees these, which need no window.
AT_THE_PIXEL = ("up", "headroom", "level", "gap", "over_previous", "over_next")
#: Only the first stage sees these.
AROUND = (
    *("surge", "peak", "pit", "past_near", "past_far"),
    *(
        f"{name}_{side}"
        for side in SIDES
        for name in ("past", "range", "cost", "edge", "mismatches")
    ),
)
#: How many cells up and down, and to each side, the unmoved neighbours are looked at.
NEARBY = {"near": (2, 2), "far": (4, 7)}
#: Differences under 4 are grain.
GRAIN = int(LOG_CODES[2])
#: The planes that the features are made from, and the least and greatest value in each. A vector
#: has a cost, may point at the rim (`edge`), and leaves `mismatches`.
EVIDENCE = {
    **dict.fromkeys(("own", *SIDES), (0, 255)),
    **{f"{end}_{name}": (0, 255) for end in ("low", "high") for name in NEARBY},
    **{f"cost_{side}": (0, motion.MAX_COST) for side in SIDES},
    **{f"edge_{side}": (0, 1) for side in SIDES},
    **{f"mismatches_{side}": (0, 32) for side in SIDES},
    "surge": (-128, 128),
}


class Guide(NamedTuple):
    """A frame's brightness in 8 bits, with the least and the greatest in each 3x3 window."""

    level: Plane
    low: Plane
    high: Plane

    @classmethod
    def of(cls, level: Plane) -> "Guide":
        level = level.astype(np.int16)
        padded, ends = np.pad(level, 1, "edge"), []
        for pick in (EXACT.least, EXACT.most):
            column = pick(padded[:-2], padded[1:-1], padded[2:])
            ends.append(pick(column[:, :-2], column[:, 1:-1], column[:, 2:]))
        return cls(level, *ends)


def ranges_nearby(neighbours: list[Plane]) -> dict[str, Plane]:
    """The least and greatest cell around each pixel in the unmoved neighbours, in 8 bits.

    They show whether a tone is in the scene even where the search has failed.
    """
    (height, width), both = neighbours[0].shape, [motion.cells(each) for each in neighbours]
    top, found = (1 << motion.CELL_BITS) - 1, {}
    for name, (down, across) in NEARBY.items():
        ends = []
        for greatest in (top - np.minimum(*both), np.maximum(*both)):
            padded = np.pad(greatest, ((down, down + 1), (across, across + 1)))
            tall = EXACT.most(*(padded[n : n + height // 2 + 1] for n in range(2 * down + 1)))
            wide = EXACT.most(*(tall[:, n : n + width // 2 + 1] for n in range(2 * across + 1)))
            ends.append(wide.astype(np.uint8))
        for end, cells in (("low", (top - ends[0]) * 4), ("high", ends[1] * 4 + 3)):
            # Times 257, a byte is two of itself. That is far quicker than `repeat` along a line.
            pixels = np.multiply(cells, np.uint16(257), order="C").view(np.uint8).repeat(2, 0)
            found[f"{end}_{name}"] = pixels[1 : height + 1, :width]
    return found


def _log(value: Plane) -> Plane:
    return arithmetic_for(value).log(value, GRAIN).astype(np.int8)


def features(evidence: Mapping[str, Plane]) -> dict[str, Plane]:
    """Differences are turned so that the direction in which the sample stands out is positive."""
    own, *neighbours = (Guide.of(evidence[name]) for name in ("own", *SIDES))
    before, after = (each.level for each in neighbours)
    up = 2 * own.level >= before + after

    def ends(guide: Guide) -> tuple[Plane, Plane]:
        return np.where(up, guide.high, guide.low), np.where(up, guide.low, guide.high)

    def turned(value: Plane) -> Plane:
        return EXACT.along(value, up)

    near, far = ends(own)
    found = {
        "up": up * np.int8(FLAG),
        "headroom": _log(np.where(up, 255 - own.level, own.level)),
        "level": own.level >> 4,
        "gap": _log(EXACT.abs(before - after)),
        "surge": turned(evidence["surge"]) >> 3,
        "peak": _log(turned(own.level - far)),
        "pit": _log(turned(near - own.level)),
    }
    for name in NEARBY:
        low, high = evidence[f"low_{name}"], evidence[f"high_{name}"]
        found[f"past_{name}"] = _log(turned(own.level - np.where(up, high, low)))
    for side, guide in zip(SIDES, neighbours):
        found |= {
            f"over_{side}": _log(turned(own.level - guide.level)),
            f"past_{side}": _log(turned(own.level - ends(guide)[0])),
            f"range_{side}": _log(guide.high - guide.low),
            f"cost_{side}": _log(evidence[f"cost_{side}"] >> 2),
            f"mismatches_{side}": evidence[f"mismatches_{side}"],
            f"edge_{side}": evidence[f"edge_{side}"] * np.int8(FLAG),
        }
    return found


MAPS, MAP_BITS = tuple(f"map{n}" for n in range(4)), 4
#: How far the second and the third stage look up and down. Both look `WIDE` to each side.
RADII, WIDE = (3, 2), 7
#: The bits dropped from a feature map's sum over each window.
POOLS = {"near": 2, "square": 4, "wide": 5}
#: `weight` is how far a sample moves, and `mix` is the next frame's share in where to.
WEIGHT_BITS, MIX_BITS = 3, 2
#: The strength that adds nothing to the score.
EVEN_STRENGTH = 8


def _layout(stage: int) -> Layout:
    pooled = tuple(f"{feature_map}_{pool}" for feature_map in MAPS for pool in POOLS)
    features = (*AT_THE_PIXEL, *((*MAPS, *pooled) if stage else AROUND))
    return Layout(f"stage{stage}", features, MAPS if stage < len(RADII) else ("weight", "mix"))


LAYOUTS = [_layout(stage) for stage in range(len(RADII) + 1)]


def _pooled(do: Arithmetic, name: str, feature_map: Plane, radius: int) -> dict[str, Plane]:
    near, tall = (do.line_sum(feature_map, n, axis=-2) for n in (1, radius))
    sums = (do.line_sum(*each, axis=-1) for each in ((near, 1), (tall, radius), (tall, WIDE)))
    pools = {f"{name}_{pool}": do.floor(each, POOLS[pool]) for pool, each in zip(POOLS, sums)}
    return {name: feature_map} | pools


def scores(
    do: Arithmetic, tables: Tables, features: Mapping[str, Plane]
) -> Iterator[dict[str, Plane]]:
    """Each stage's scores in turn."""
    found = classify(do, tables, LAYOUTS[0], features)
    yield found
    for layout, radius in zip(LAYOUTS[1:], RADII):
        given = dict(features)
        for name, score in found.items():
            given |= _pooled(do, name, do.clamp(score, (1 << MAP_BITS) - 1), radius)
        found = classify(do, tables, layout, given)
        yield found
