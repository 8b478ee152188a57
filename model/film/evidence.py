"""What the classifier is told about a sample and its motion-compensated neighbours."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane
from ..sensor.arithmetic import EXACT, LOG_CODES, arithmetic_for
from ..sensor.network import FLAG
from . import blocks, motion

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
    **{f"cost_{side}": (0, blocks.MOST_COST) for side in SIDES},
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
    top, found = (1 << blocks.CELL_BITS) - 1, {}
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
