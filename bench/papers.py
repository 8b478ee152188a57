"""Remake the five papers' comparisons on your own pictures.

python -m bench.papers FOLDER_OR_FILE... [--claims] [--plot FILE]
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from bench import paper_claims as papers
from bench.markdown import table
from bench.paper_claims import COMPARISONS, Comparison, Method
from unspeck import InputError, UnspeckError, damage, score
from unspeck.base.atomic import replacing
from unspeck.cli import describe
from unspeck.files import Picture, read_picture
from unspeck.files.formats import named_by
from unspeck.model.measures import metrics

DECIMALS = {"psnr": 2, "mae": 2, "mse": 1, "ief": 0}
STRUCTURED = ("stripes", "streaks", "scratches", "faint-scratches", "blotches")
PLOTTED = {
    "random": (
        papers.MEDIAN,
        papers.ACWM,
        papers.ROAD,
        papers.ROAD_80,
        papers.DIRECTIONAL,
        papers.FOUR_PASSES,
    ),
    "salt": (
        papers.MEDIAN,
        papers.AMF,
        papers.DBCWMF,
        papers.RANK_GAP,
        papers.MEDIAN_MEAN,
        papers.EXPANDING,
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
    methods = (None, *papers.PUBLISHED)
    rows = (
        [kind, *(f"{trials.mean(method, kind, None, 'psnr'):.1f}" for method in methods)]
        for kind in STRUCTURED
    )
    return table(["damage", "input", *(f"`{method}`" for method in papers.PUBLISHED)], rows)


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
