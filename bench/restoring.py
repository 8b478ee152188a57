"""Measure `impulse`, `fill`, `scratch` and `auto` on Set12 and Lena.

UNSPECK_DATA=FOLDER python -m bench.restoring [--seeds 10]

The folder holds set12/*.png and classic/lena.png.
"""

import argparse
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from bench.fitting.pictures import printed_page
from bench.markdown import table
from unspeck import clean, damage
from unspeck.model.measures.metrics import psnr
from unspeck.model.operators.windows import Plane

#: Each damage, its density in percent, and the filter that is meant for it.
CASES = [
    *(("random", percent, "impulse") for percent in (1, 10, 20, 40, 60)),
    *(("salt", percent, "fill") for percent in (10, 50, 90)),
    *(
        (kind, None, "scratch")
        for kind in ("stripes", "streaks", "scratches", "faint-scratches", "blotches")
    ),
]


def draws(
    pictures: Sequence[Plane], kind: str, percent: int | None, seeds: int
) -> Iterator[tuple[Plane, Plane]]:
    """Each picture with each of its damaged copies. No two copies share a seed."""
    density = None if percent is None else percent / 100
    for seed, picture in enumerate(list(pictures) * seeds):
        yield picture, damage(picture, kind, density, seed).picture


def mean_psnr(name: str, pictures: Sequence[Plane], kind: str, percent: int, seeds: int) -> str:
    pairs = draws(pictures, kind, percent, seeds)
    return f"{np.mean([psnr(picture, clean(damaged, name)) for picture, damaged in pairs]):.2f}"


def set12_rows(pictures: Sequence[Plane], seeds: int) -> Iterator[list[str]]:
    for kind, percent, name in CASES:
        scores = [
            [
                psnr(picture, each)
                for each in (damaged, clean(damaged, name), clean(damaged, name, compact=True))
            ]
            for picture, damaged in draws(pictures, kind, percent, seeds)
        ]
        before, named, compact = np.mean(scores, axis=0)
        label = kind if percent is None else f"{kind} {percent}%"
        yield [label, f"{before:.2f}", f"`{name}`", f"{named:.2f}", f"{compact:.2f}"]


def tables(folder: Path, seeds: int) -> Iterator[str]:
    set12 = [np.asarray(Image.open(path)) for path in sorted(folder.glob("set12/*.png"))]
    lena = [np.asarray(Image.open(folder / "classic" / "lena.png"))]
    pages = [printed_page(np.random.default_rng(100 + n), 256, smooth=n % 2 == 0) for n in range(6)]
    names = ("impulse", "fill", "scratch", "auto")
    changed = (np.mean([np.mean(clean(p, name) != p) for p in set12]) for name in names)
    yield table(
        ["", *(f"`{name}`" for name in names)],
        [["clean Set12, changed", *(f"{share:.2%}" for share in changed)]],
    )
    head = ["Set12", "damaged", "filter", "result", "`--compact`"]
    yield table(head, set12_rows(set12, seeds))

    percents = range(10, 80, 10)
    row = ["`impulse`", *(mean_psnr("impulse", lena, "random", p, seeds) for p in percents)]
    yield table(["Lena, random", *(f"{percent}%" for percent in percents)], [row])
    salted = [
        ("Lena", lena, "fill"),
        ("Set12", set12, "expanding"),
        ("pages", pages, "fill"),
        ("pages", pages, "median"),
    ]
    rows = (
        [f"{label}, `{name}`", *(mean_psnr(name, pictures, "salt", p, seeds) for p in (10, 50, 90))]
        for label, pictures, name in salted
    )
    yield table(["salt", "10%", "50%", "90%"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the project's own filters.")
    parser.add_argument("--seeds", type=int, default=10, help="draws of each damage (default 10)")
    seeds, folder = parser.parse_args().seeds, Path(os.environ.get("UNSPECK_DATA", ""))
    if seeds < 1:
        parser.error("--seeds must be at least 1")
    if not (any(folder.glob("set12/*.png")) and (folder / "classic" / "lena.png").is_file()):
        parser.error("UNSPECK_DATA must name a folder with set12/*.png and classic/lena.png")
    for text in tables(folder, seeds):
        print(text, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
