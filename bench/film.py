"""Print the tables of the film datasheets: UNSPECK_DATA=FOLDER python -m bench.film"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import unspeck
from unspeck.model.damage.shapes import Tramline, scratched
from unspeck.model.operators.windows import Plane

from .markdown import table

VISIBLE = 12
FOR_DIRT = {f"`film --strength {n}`": {"strength": n} for n in (4, 8, 11)}
FOR_DIRT["`film --mover-reach 16`"] = {"mover_reach": 16}
FOR_LINES = {
    "`tramline`": {"filter": "tramline"},
    "`tramline --steady mend`": {"filter": "tramline", "steady": "mend"},
    "`tramline-small`": {"filter": "tramline-small"},
}


def restored(frames: Plane, filter: str = "film", **options: Any) -> Plane:
    return np.array(list(unspeck.clean_frames(frames, filter, **options)))


def scores(clip: Any, result: Plane) -> tuple[float, float]:
    """PSNR, and the percentage of clean samples moved visibly, but for the two end frames."""
    error = (result - clip["clean"].astype(float))[1:-1]
    harmed = abs(error[clip["alpha"][1:-1] == 0]) > VISIBLE
    return 10 * np.log10(255**2 / np.mean(error**2)), 100 * np.mean(harmed)


def moved(frames: Plane, result: Plane) -> float:
    return float(100 * np.mean(abs(result - frames.astype(float))[1:-1] > VISIBLE))


def with_tramlines(clean: Plane, seed: int) -> dict[str, Plane]:
    """One for each 100 columns."""
    random, width = np.random.default_rng(seed), clean.shape[2]
    lines = [Tramline.anywhere(random, width) for _ in range(max(width // 100, 2))]
    damaged = np.array(list(scratched(clean, lines, random, 255)))
    return {"clean": clean, "damaged": damaged, "alpha": damaged != clean}


def _rows(clips: list[Any], named: dict[str, dict[str, Any]]) -> Iterator[list[str]]:
    runs = {"untouched": {"filter": "none"}, "`auto`": {"filter": "auto"}} | named
    for name, options in runs.items():
        found = np.array([scores(clip, restored(clip["damaged"], **options)) for clip in clips])
        clean = [moved(clip["clean"], restored(clip["clean"], **options)) for clip in clips]
        psnr, harm = found.mean(axis=0)
        each = (f"{n:.1f}" for n in found[:, 0])
        yield [
            name,
            *each,
            f"{psnr:.1f}",
            f"{harm:.3f}",
            f"{np.mean(clean):.3f} ({max(clean):.3f})",
        ]


def main() -> None:
    paths = sorted(Path(os.environ.get("UNSPECK_DATA", ""), "film").glob("*.npz"))
    if not paths:
        raise SystemExit("set UNSPECK_DATA to the folder that holds film/*.npz")
    head = ["PSNR", *(path.stem for path in paths), "mean", "harm", "clean frames (worst clip)"]
    clips = [dict(np.load(path)) for path in paths]
    lines = [with_tramlines(clip["clean"], seed) for seed, clip in enumerate(clips)]
    print(table(head, _rows(clips, FOR_DIRT)), table(head, _rows(lines, FOR_LINES)), sep="\n\n")


if __name__ == "__main__":
    main()
