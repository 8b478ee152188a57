"""Print `auto`'s figures on wholly real exposures: UNSPECK_DATA=FOLDER python -m bench.exposures"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import unspeck
from unspeck.model.operators.windows import Plane

from .markdown import table
from .sensor import advised

#: Each row's file, its keywords, and the most that its three figures may be.
SETS: dict[str, tuple[str, dict[str, Any], tuple[float, float, float]]] = {
    "gamma, as a stack": ("gamma.npz", {}, (3, 0.02, 0)),
    "gamma, frame by frame, with the flags that it suggests": (
        "gamma.npz",
        {"advised": True},
        (10, 0.02, 0),
    ),
    "gamma, frame by frame, `--no-point-sources`": (
        "gamma.npz",
        {"separately": True, "no_point_sources": True},
        (3, 0.02, 0),
    ),
    "transit, as a stack": ("transit.npz", {}, (5, 0.02, 0.5)),
    "transit, frame by frame": ("transit.npz", {"separately": True}, (35, 0.02, 0.5)),
    "mosaic": ("mosaic.npz", {"bayer": True}, (100, 0.05, 2)),
}


def cleaned(frames: Plane, **keywords: Any) -> Plane:
    if keywords.pop("advised", False):
        return np.array([advised(frame, **keywords) for frame in frames])
    return np.array(list(unspeck.clean_frames(frames, **keywords)))


def scores(case: Mapping[str, Plane], result: Plane) -> tuple[float, float, float]:
    """In per cent: defects over 5 sigmas still, good samples changed, and stars moved over 1%."""
    frames, change = case["frames"].astype(float), result.astype(float) - case["frames"]
    distance, moved = np.hypot(*np.mgrid[-10:11, -10:11]), []
    for number, y, x in case["stars"]:
        star = np.s_[number, y - 10 : y + 11, x - 10 : x + 11]
        flux = np.sum(frames[star][distance <= 4] - np.median(frames[star][distance > 7]))
        moved.append(abs(change[star][distance <= 4].sum()) > flux / 100)
    left = (frames + change - case["clean"] > 5 * case["sigma"])[case["bad"]]
    shares = left.mean(), np.mean(change[case["good"]] != 0), np.mean(moved or 0)
    return 100 * float(shares[0]), 100 * float(shares[1]), 100 * float(shares[2])


def main() -> None:
    rows = []
    for name, (file, keywords, _) in SETS.items():
        case = dict(np.load(Path(os.environ.get("UNSPECK_DATA", "")) / "real" / file))
        left, changed, moved = scores(case, cleaned(case["frames"], **keywords))
        rows.append(
            [name, f"{left:.1f}", f"{changed:.3f}", f"{moved:.1f}" * bool(case["stars"].size)]
        )
    print(table(["%", "defects left", "good samples changed", "stars moved"], rows))


if __name__ == "__main__":
    main()
