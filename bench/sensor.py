"""Print `auto`'s figures on the sensor sets: UNSPECK_DATA=FOLDER python -m bench.sensor"""

import os
import shlex
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

import unspeck
from unspeck.cli import _parser
from unspeck.cli.clean import recipe_of
from unspeck.model.operators.windows import Plane
from unspeck.model.options import top_of
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.stream import cleaned

from .markdown import table


def with_flags(flags: str, *pictures: Plane) -> list[Plane]:
    arguments = _parser(["clean"]).parse_args(["clean", "in", "out", *shlex.split(flags)])
    frames = (Frame((picture,)) for picture in pictures)
    return [result.planes[0] for result, _ in cleaned(frames, recipe_of(arguments))]


def advised(picture: Plane, reading: str = "", **keywords: Any) -> Plane:
    """The result of the flags in the first `left:` line that has `reading`; or else `auto`'s."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", unspeck.AmbiguousDataWarning)
        result = unspeck.clean(picture, **keywords)
    lines = [str(each.message) for each in said if reading in str(each.message)]
    return with_flags(lines[0].partition("try: ")[2], picture)[0] if lines else result


GROUPS = ("bayer", "spots", "stars", "tracks")


def scores(clean: Plane, damaged: Plane, result: Plane, bits: int) -> tuple[float, float]:
    """PSNR, and the percentage of good samples moved by over 4, after a square root to 0..255."""
    shown_clean, shown = (255 * np.sqrt(each / top_of(bits)) for each in (clean, result))
    error = shown - shown_clean
    return 10 * np.log10(255**2 / np.mean(error**2)), 100 * np.mean(
        abs(error[clean == damaged]) > 4
    )


class Case(NamedTuple):
    clean: Plane
    damaged: Plane
    bits: int
    bayer: bool

    def restored(self, frame: Plane, filter: str = "auto", **options: Any) -> Plane:
        if filter == "auto":
            return advised(frame, "hot pixels", bits=self.bits, bayer=self.bayer)
        return unspeck.clean(frame, filter, bits=self.bits, bayer=self.bayer, **options)

    def score(self, filter: str = "auto", **options: Any) -> tuple[float, float]:
        result = self.restored(self.damaged, filter, **options)
        return scores(self.clean, self.damaged, result, self.bits)

    def altered(self, change: Callable[[Plane], Plane], bits: int | None = None) -> "Case":
        bits = bits or self.bits
        clean, damaged = (
            np.rint(change(each * 1.0)).clip(0, top_of(bits)).astype(np.uint16) for each in self[:2]
        )
        return Case(clean, damaged, bits, self.bayer)

    def at_depth(self, bits: int) -> "Case":
        return self.altered(lambda frame: frame * top_of(bits) / top_of(self.bits), bits)


def cases(data: Path, group: str) -> list[Case]:
    files = map(np.load, sorted((data / "sensor").glob(f"{group}-*.npz")))
    found = [Case(f["clean"], f["damaged"], int(f["bits"]), group == "bayer") for f in files]
    if not found:
        raise SystemExit(f"{data} holds no sensor/{group}-*.npz; set UNSPECK_DATA")
    return found


VARIANTS: dict[str, Callable[[Case], Case]] = {
    "as they are": lambda case: case,
    "first column dropped (GRBG)": lambda case: case.altered(lambda frame: frame[:, 1:]),
    "first row and column dropped (BGGR)": lambda case: case.altered(lambda frame: frame[1:, 1:]),
    "scaled to 10 bits": lambda case: case.at_depth(10),
    "scaled to 14 bits": lambda case: case.at_depth(14),
    "black level raised by 192": lambda case: case.altered(lambda frame: frame + 192),
}


def _quality(sets: list[list[Case]]) -> Iterator[list[str]]:
    rows: dict[str, dict[str, Any]] = {
        "untouched": {"filter": "none"},
        "`auto`, or the flags that it suggests": {},
    }
    for name, options in rows.items():
        means = (np.mean([case.score(**options) for case in group], axis=0) for group in sets)
        yield [name, *(f"{psnr:.1f} / {harm:.3f}" for psnr, harm in means)]


def _gains(sets: list[list[Case]]) -> Iterator[list[str]]:
    for name, vary in VARIANTS.items():
        gains = ([c.score()[0] - c.score("none")[0] for c in map(vary, group)] for group in sets)
        yield [name, *(f"{np.mean(each):.1f}" for each in gains)]


def _star_fluxes(case: Case) -> Iterator[float]:
    """For each peak ten sigmas above the sky, the share of its flux in 7x7 that `sensor` leaves."""
    sky = ndimage.median_filter(case.clean, 21).astype(float)
    peaks = (case.clean == ndimage.maximum_filter(case.clean, 7)) & (
        case.clean > sky + 10 * sky**0.5
    )
    labels, count = ndimage.label(peaks, np.ones((3, 3)))
    before, after = (
        ndimage.uniform_filter(frame - sky, 7)
        for frame in (case.clean, case.restored(case.clean, "sensor"))
    )
    yield from ndimage.mean(after / np.where(peaks, before, 1), labels, range(1, count + 1))


def main() -> None:
    sets = [cases(Path(os.environ.get("UNSPECK_DATA", "")), group) for group in GROUPS]
    print(table(["PSNR / harm", *GROUPS], _quality(sets)), end="\n\n")
    print(table(["gain of `auto`, dB", *GROUPS], _gains(sets)), end="\n\n")
    fluxes = np.array([flux for case in sets[2] for flux in _star_fluxes(case)])
    print(f"{np.sum(abs(fluxes - 1) <= 0.01)} of {len(fluxes)} stars keep their flux within 1%")


if __name__ == "__main__":
    main()
