"""Remake the five papers' comparisons on your own pictures.

python -m bench.papers FOLDER_OR_FILE... [--claims] [--plot FILE]
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from bench.markdown import table
from unspeck import FILTERS, InputError, UnspeckError, damage, score
from unspeck.base.files import replacing
from unspeck.cli import describe
from unspeck.files import Picture, read_picture
from unspeck.files.formats import named_by
from unspeck.model.filter import Filter
from unspeck.model.measures import metrics
from unspeck.model.measures.baselines import BASELINES


class Method(NamedTuple):
    name: str
    options: tuple[tuple[str, int], ...] = ()

    @property
    def filter(self) -> Filter:
        return {**FILTERS, **BASELINES}[self.name]

    def __str__(self) -> str:
        return " ".join([self.name, *(f"--{option} {value}" for option, value in self.options)])


class Comparison(NamedTuple):
    """`claims` holds the paper's figure at each percentage, by method and measure."""

    kind: str
    percentages: range
    methods: tuple[Method, ...]
    measures: tuple[str, ...]
    claims: dict[tuple[Method, str], tuple[float, ...]]


MEDIAN, ROAD, RANK_GAP, MEDIAN_MEAN, DIRECTIONAL, EXPANDING = PUBLISHED = tuple(
    map(Method, ("median", "road", "rank-gap", "median-mean", "directional", "expanding"))
)
CWM, ACWM, AMF, DBCWMF = map(Method, BASELINES)
ROAD_80 = Method("road", (("threshold", 80),))
ONE_PASS, FOUR_PASSES = (Method("directional", (("passes", count),)) for count in (1, 4))

# All are for Lena, except median-mean's, which are for a colour picture that is not named.
COMPARISONS = {
    "road": Comparison(
        "random",
        range(10, 100, 10),
        (MEDIAN, CWM, ACWM, AMF, ROAD, ROAD_80),
        ("psnr", "mae"),
        {
            (MEDIAN, "psnr"): (33.72, 31.56, 28.16, 24.8, 21.67, 18.98, 16.86, 15.08, 13.62),
            (CWM, "psnr"): (35.06, 30.49, 26.05, 22.34, 19.57, 17.38, 15.55, 14.09, 12.09),
            (ACWM, "psnr"): (36.04, 30.84, 26.81, 23.12, 20.05, 17.4, 15.45, 13.73, 12.35),
            (ROAD, "psnr"): (37.02, 33.15, 31.47, 29.53, 27.83, 24.71, 22.24, 18.81, 14.52),
            (MEDIAN, "mae"): (2.79, 3.39, 4.52, 6.57, 9.98, 15.28, 22.03, 30.24, 39.55),
            (ROAD, "mae"): (1.56, 2.01, 2.56, 3.38, 4.41, 7.21, 9.1, 15.38, 31.34),
        },
    ),
    "directional": Comparison(
        "random",
        range(10, 70, 10),
        (MEDIAN, CWM, ONE_PASS, DIRECTIONAL, FOUR_PASSES),
        ("psnr",),
        {
            (MEDIAN, "psnr"): (36.6, 32.5, 27.7, 23.5, 20, 17.4),
            (CWM, "psnr"): (38.01, 34.98, 33.1, 31.4, 28.2, 24.01),
            (DIRECTIONAL, "psnr"): (43.09, 38.02, 36.64, 34.12, 32.48, 30.64),
        },
    ),
    "rank-gap": Comparison(
        "salt",
        range(20, 80, 20),
        (MEDIAN, AMF, RANK_GAP),
        ("psnr", "mse"),
        {
            (MEDIAN, "psnr"): (29.44, 27.43, 24.24),
            (AMF, "psnr"): (32.33, 30.49, 26.66),
            (RANK_GAP, "psnr"): (39.25, 33.72, 30.41),
            (RANK_GAP, "mse"): (111.67, 188.63, 477.58),
        },
    ),
    "median-mean": Comparison(
        "salt",
        range(10, 60, 10),
        (Method("median", (("size", 5),)), MEDIAN_MEAN),
        ("psnr", "correlation"),
        {
            (MEDIAN_MEAN, "psnr"): (37.24, 36.56, 35.21, 35.05, 35.01),
            (MEDIAN_MEAN, "correlation"): (0.84, 0.81, 0.79, 0.78, 0.77),
        },
    ),
    "expanding": Comparison(
        "salt",
        range(10, 100, 10),
        (DBCWMF, EXPANDING),
        ("psnr", "ssim", "iqi", "ief", "ber"),
        {
            (DBCWMF, "psnr"): (41.17, 37.81, 38.78, 34.24, 32.95, 31.77, 30.76, 29.74, 28.45),
            (EXPANDING, "psnr"): (51.17, 47.85, 45.72, 44.22, 42.99, 41.92, 40.84, 39.5, 34.06),
            (EXPANDING, "ssim"): (0.996, 0.992, 0.986, 0.978, 0.968, 0.955, 0.933, 0.91, 0.829),
            (EXPANDING, "iqi"): (0.972, 0.94, 0.903, 0.861, 0.813, 0.756, 0.685, 0.668, 0.533),
            (EXPANDING, "ief"): (905, 836, 762, 715, 667, 620, 560, 467, 194),
        },
    ),
}


DECIMALS = {"psnr": 2, "mae": 2, "mse": 1, "ief": 0}
STRUCTURED = ("stripes", "streaks", "scratches", "faint-scratches", "blotches")
PLOTTED = {
    "random": (
        MEDIAN,
        ACWM,
        ROAD,
        ROAD_80,
        DIRECTIONAL,
        FOUR_PASSES,
    ),
    "salt": (
        MEDIAN,
        AMF,
        DBCWMF,
        RANK_GAP,
        MEDIAN_MEAN,
        EXPANDING,
    ),
}
QUICK_MEASURES = ("psnr", "mae", "mse")


class Trials:
    """Means over every picture and seed. A method of None leaves the damage as it is."""

    def __init__(self, pictures: list[Picture], seeds: int) -> None:
        self._draws = pictures * seeds
        self._known: dict[tuple[Method | None, str, int | None], list[metrics.Scores]] = {}

    def mean(self, method: Method | None, kind: str, percent: int | None, measure: str) -> float:
        key = method, kind, percent
        if key not in self._known or measure not in self._known[key][0]:
            draws = tqdm(self._draws, f"{method or 'input'}, {kind}", leave=False, disable=None)
            trial = partial(self._trial, *key, quick=measure in QUICK_MEASURES)
            self._known[key] = [trial(picture, seed) for seed, picture in enumerate(draws)]
        # An undefined measure becomes NaN, and so shows in the table.
        return float(np.array([scores[measure] for scores in self._known[key]], float).mean())

    @staticmethod
    def _trial(
        method: Method | None,
        kind: str,
        percent: int | None,
        clean: Picture,
        seed: int,
        quick: bool,
    ) -> metrics.Scores:
        density = None if percent is None else percent / 100
        restored = damaged = damage(clean.samples, kind, density, seed, bits=clean.bits).picture
        if method:
            options = dict(method.options)
            if "threshold" in options:
                options["threshold"] <<= (clean.bits or 8) - 8
            settings = method.filter.settings(clean.bits or 8, options)
            restored = method.filter.apply(damaged, **settings).picture
        if not quick:
            return score(clean.samples, restored, damaged=damaged, bits=clean.bits)
        return {
            "psnr": metrics.psnr(clean.samples, restored, clean.bits),
            "mae": metrics.mean_absolute_error(clean.samples, restored),
            "mse": metrics.mean_squared_error(clean.samples, restored),
        }


def comparison_rows(trials: Trials, comparison: Comparison, claims: bool) -> Iterator[list[str]]:
    for measure in comparison.measures:
        shown = f"{{:.{DECIMALS.get(measure, 3)}f}}".format
        for method in comparison.methods:
            label = [measure.upper() if len(measure) < 5 else measure, f"`{method}`"]
            means = [
                trials.mean(method, comparison.kind, p, measure) for p in comparison.percentages
            ]
            yield [*label, *map(shown, means)]
            if claims and (claimed := comparison.claims.get((method, measure))):
                yield ["", "*the paper's*", *(f"*{shown(value)}*" for value in claimed)]


def structured_table(trials: Trials) -> str:
    methods = (None, *PUBLISHED)
    rows = (
        [kind, *(f"{trials.mean(method, kind, None, 'psnr'):.1f}" for method in methods)]
        for kind in STRUCTURED
    )
    return table(["damage", "input", *(f"`{method}`" for method in PUBLISHED)], rows)


def plot(trials: Trials, claims: bool, path: Path) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    percentages = range(10, 100, 10)
    for axes, (kind, methods) in zip(figure.subplots(1, 2, sharey=True), PLOTTED.items()):
        for method in methods:
            means = [trials.mean(method, kind, percent, "psnr") for percent in percentages]
            (line,) = axes.plot(percentages, means, marker=".", label=str(method))
            paper = COMPARISONS.get(method.name)
            if claims and paper and (claimed := paper.claims.get((method, "psnr"))):
                axes.plot(paper.percentages, claimed, ":", color=line.get_color())
        if claims:
            axes.plot([], [], "k:", label="as claimed in its paper")
        axes.set(title=f"{kind} noise", xlabel="density (%)", ylabel="PSNR (dB)")
        axes.label_outer()
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="upper right" if kind == "random" else "lower left")
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=90)


def pictures_in(paths: list[Path]) -> Iterator[Picture]:
    for path in paths:
        files = sorted(filter(named_by, path.iterdir())) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no pictures; name a folder of clean 8- to 16-bit ones")
        yield from map(read_picture, files)


def run(arguments: argparse.Namespace) -> None:
    if arguments.seeds < 1:
        raise InputError(f"--seeds must be 1 or more, not {arguments.seeds}")
    trials = Trials(list(pictures_in(arguments.pictures)), arguments.seeds)
    for name in arguments.only or (*COMPARISONS, "structured"):
        if comparison := COMPARISONS.get(name):
            head = ["measure", "filter", *(f"{percent}%" for percent in comparison.percentages)]
            text = table(head, comparison_rows(trials, comparison, arguments.claims))
            print(f"### {name}, {comparison.kind} noise\n\n{text}\n", flush=True)
        else:
            print(f"### Structured damage, PSNR\n\n{structured_table(trials)}\n", flush=True)
    if arguments.plot:
        plot(trials, arguments.claims, arguments.plot)


def main() -> None:
    parser = argparse.ArgumentParser(description="Remake the papers' comparisons on your pictures.")
    parser.add_argument("pictures", type=Path, nargs="+", help="clean pictures, or folders of them")
    parser.add_argument("--seeds", type=int, default=10, help="draws a picture (default 10)")
    parser.add_argument("--only", action="append", choices=(*COMPARISONS, "structured"))
    parser.add_argument("--claims", action="store_true", help="add the papers' figures for Lena")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw PSNR against density")
    try:
        run(parser.parse_args())
    except (UnspeckError, OSError) as error:
        sys.exit(describe(error))


if __name__ == "__main__":
    main()
