"""Print the tables of the film datasheets: UNSPECK_DATA=FOLDER python -m bench.film"""

import os
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

import unspeck
from unspeck.model.damage.shapes import Tramline, scratched
from unspeck.model.operators.windows import Plane

from .markdown import table
from .speed import on_each_core

VISIBLE, TIMED_FRAMES = 12, 240
FOR_DIRT = {f"`film --strength {n}`": {"strength": n} for n in (4, 8, 11)}
FOR_DIRT["`film --mover-reach 48`"] = {"mover_reach": 48}
FOR_LINES = {
    "`tramline`": {"filter": "tramline"},
    "`tramline --steady mend`": {"filter": "tramline", "steady": "mend"},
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


def _play(frames: Plane, count: int, options: Any) -> None:
    deque(unspeck.clean_frames(islice(cycle(frames), count), **options), maxlen=0)


def _speeds(clean: Plane) -> Iterator[list[str]]:
    """On a clip that is tiled to 1920x1080, and played to and fro."""
    tiled = np.pad(clean, [(0, 0), (0, 1080 - clean.shape[1]), (0, 1920 - clean.shape[2])], "wrap")
    lines = with_tramlines(np.concatenate([tiled, tiled[::-1]]), 0)["damaged"]
    dirt = np.array(
        [
            unspeck.damage(each, "dirt", 0.005, n).picture
            for n, each in enumerate(np.concatenate([tiled, tiled[::-1]]))
        ]
    )
    both = with_tramlines(dirt, 0)["damaged"]
    for name, frames, options in (
        ("`tramline`", lines, {"filter": "tramline"}),
        ("`auto`, scratches", lines, {}),
        ("`auto`, dirt", dirt, {}),
        ("`auto`, both", both, {}),
    ):
        _play(frames, 4, options)  # compiles
        taken = on_each_core(partial(_play, frames, TIMED_FRAMES, options))
        yield [name, f"{TIMED_FRAMES * frames[0].size / 1e6 / taken:.1f}"]


def main() -> None:
    paths = sorted(Path(os.environ.get("UNSPECK_DATA", ""), "film").glob("*.npz"))
    if not paths:
        raise SystemExit("set UNSPECK_DATA to the folder that holds film/*.npz")
    head = ["PSNR", *(path.stem for path in paths), "mean", "harm", "clean frames (worst clip)"]
    clips = [dict(np.load(path)) for path in paths]
    lines = [with_tramlines(clip["clean"], seed) for seed, clip in enumerate(clips)]
    print(table(head, _rows(clips, FOR_DIRT)), table(head, _rows(lines, FOR_LINES)), sep="\n\n")
    print("\n" + table(["1080p, grey", "Mpixel/s"], _speeds(clips[0]["clean"])))


if __name__ == "__main__":
    main()
