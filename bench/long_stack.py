"""Peak memory of `unspeck clean` on a stack, and on one ten times as long."""

import multiprocessing
import sys
import tempfile
from pathlib import Path

import numpy as np

from unspeck import damage
from unspeck.files import Picture
from unspeck.files.output import output_files
from unspeck.files.stills import output_format, page_writer

from .large_picture import cost_of_cleaning
from .markdown import table

LENGTHS, SIDE = (40, 400), 512
SUFFIXES = (".fits", ".fits.gz", ".h5", ".tif")
#: The longer stack may take this many times the memory.
FLAT_WITHIN = 1.05


def make_stack(path: Path, frames: int) -> None:
    counts = np.random.default_rng(0).poisson(2000, (SIDE, SIDE)).astype(np.uint16)
    with output_files(path) as (file,), page_writer(file, path, output_format(path)) as add:
        for seed in range(frames):
            add(Picture(damage(counts, "salt", 0.001, seed).picture))


def main() -> int:
    peaks: dict[str, list[int]] = {suffix: [] for suffix in SUFFIXES}
    # A child's peak starts from its parent's, so the inputs are made in another process.
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):
        for suffix, found in peaks.items():
            for frames in LENGTHS:
                pool.apply(make_stack, (path := Path(folder, "in" + suffix), frames))
                found.append(cost_of_cleaning(path, "median").peak_bytes)
    rows = ([f"`{suffix}`", *(f"{n / 1e6:.0f}" for n in found)] for suffix, found in peaks.items())
    print(table(["peak memory, MB", *(f"{frames} frames" for frames in LENGTHS)], rows))
    return int(any(long > FLAT_WITHIN * short for short, long in peaks.values()))


if __name__ == "__main__":
    sys.exit(main())
