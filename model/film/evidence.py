"""What the judge is told about a sample and its motion-compensated neighbours."""

from typing import NamedTuple

import numpy as np

from ..sensor.arithmetic import EXACT, LOG_CODES
from ..sensor.network import FLAG
from ..windows import Plane
from . import motion

SIDES = ("previous", "next")
#: Every stage sees these, which need no window.
AT_THE_PIXEL = ("up", "headroom", "level", "gap", "over_previous", "over_next")
#: Only the first stage sees these.
AROUND = (
    *("surge", "peak", "pit", "past_near", "past_far"),
    *(f"{name}_{side}" for side in SIDES for name in ("past", "range", "cost", "edge", "unlike")),
)
#: How many cells up and down, and to each side, the unmoved neighbours are looked at.
NEARBY = {"near": (2, 2), "far": (4, 7)}
#: Differences under 4 are grain.
GRAIN = int(LOG_CODES[2])


class Guide(NamedTuple):
    """A frame's brightness in 8 bits, with the least and the greatest in each 3x3 window."""

    level: Plane
    low: Plane
    high: Plane

    @classmethod
    def of(cls, level: Plane) -> "Guide":
        padded, ends = np.pad(level, 1, "edge"), []
        for pick in (EXACT.least, EXACT.most):
            column = pick(padded[:-2], padded[1:-1], padded[2:])
            ends.append(pick(column[:, :-2], column[:, 1:-1], column[:, 2:]))
        return cls(level, *ends)


def ranges_nearby(neighbours: list[Plane]) -> dict[str, tuple[Plane, Plane]]:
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
            ends.append(wide.repeat(2, 0)[1 : height + 1].repeat(2, 1)[:, :width].astype(np.int16))
        found[name] = (top - ends[0]) << 2, ends[1] << 2 | 3
    return found


class Match(NamedTuple):
    """A neighbour's vector: its cost, whether it points at the rim, and the mismatch it leaves."""

    cost: Plane
    edge: Plane
    unlike: Plane


def _log(value: Plane) -> Plane:
    return EXACT.log(value, GRAIN).astype(np.int8)


def features(
    own: Guide,
    neighbours: list[Guide],
    matches: list[Match],
    surge: Plane,
    nearby: dict[str, tuple[Plane, ...]],
) -> dict[str, Plane]:
    """Differences are turned so that the direction in which the sample stands out is positive."""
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
        "gap": _log(EXACT.size(before - after)),
        "surge": turned(surge) >> 3,
        "peak": _log(turned(own.level - far)),
        "pit": _log(turned(near - own.level)),
    }
    for name, (low, high) in nearby.items():
        found[f"past_{name}"] = _log(turned(own.level - np.where(up, high, low)))
    for side, guide, match in zip(SIDES, neighbours, matches):
        found |= {
            f"over_{side}": _log(turned(own.level - guide.level)),
            f"past_{side}": _log(turned(own.level - ends(guide)[0])),
            f"range_{side}": _log(guide.high - guide.low),
            f"cost_{side}": _log(match.cost >> 2),
            f"unlike_{side}": match.unlike,
            f"edge_{side}": match.edge * np.int8(FLAG),
        }
    return found
