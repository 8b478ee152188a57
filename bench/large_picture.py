"""Peak memory and processor time of `unspeck clean` on large 16-bit pictures and long videos.

python -m bench.large_picture [--filter NAME] [--format tif] [--megapixels 10 30 100]
"""

import argparse
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from skimage import data

from unspeck import damage
from unspeck.files import write_picture

MEMORY_LIMIT = 1.5e9
#: The largest picture may take this many times as long for each pixel as the smallest.
LINEAR_WITHIN = 1.25
DENSITY = 0.05
VIDEO_FRAMES = (50, 500)


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    said: str


def make_picture(path: Path, megapixels: float) -> None:
    """A photograph tiled to 3:2, with noise in its low bits so that it packs like a real scan."""
    height = round(math.sqrt(megapixels * 1e6 / 1.5))
    width = round(megapixels * 1e6 / height)
    photo = data.camera().astype(np.uint16) << 8
    picture = np.pad(photo, ((0, height), (0, width)), "symmetric")[:height, :width]
    picture |= np.random.default_rng(0).integers(0, 256, picture.shape, np.uint8)
    write_picture(path, damage(picture, "random", DENSITY).picture)


def make_video(path: Path, frames: int) -> None:
    photo = data.camera()
    with path.open("wb") as file:
        file.write(b"YUV4MPEG2 W512 H512 F25:1 Cmono\n")
        for seed in range(frames):
            file.write(b"FRAME\n" + damage(photo, "random", DENSITY, seed).picture.tobytes())


def cost_of_cleaning(path: Path, filter: str) -> Cost:
    """Processor time, unlike the clock's, does not count what else the machine is doing."""
    words = ["-m", "unspeck", "clean", path, path.with_name("out" + path.name), "--filter", filter]
    with subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.PIPE) as process:
        said = "; ".join(process.stdout.read().decode().splitlines()) if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"unspeck clean failed on {path}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit, said)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--filter", default="auto")
    parser.add_argument("--format", default="tif", choices=("tif", "png", "pgm", "npy"))
    parser.add_argument("--megapixels", type=float, nargs="+", default=[10, 30, 100])
    parser.add_argument("--video", action="store_true", help="measure a short and a long video too")
    arguments = parser.parse_args()

    rates, peaks = [], []
    print("| input | CPU seconds | seconds a megapixel | peak memory, MB | |\n" + "|---" * 5 + "|")
    # A child's peak starts from its parent's, so the inputs are made in another process.
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):

        def measure(label: str, path: Path, megapixels: float) -> Cost:
            cost = cost_of_cleaning(path, arguments.filter)
            figures = f"{cost.seconds:.1f} | {cost.seconds / megapixels:.3f}"
            print(
                f"| {label} | {figures} | {cost.peak_bytes / 1e6:.0f} | {cost.said} |", flush=True
            )
            return cost

        for megapixels in sorted(arguments.megapixels):
            path = Path(folder, f"in.{arguments.format}")
            pool.apply(make_picture, (path, megapixels))
            cost = measure(f"{megapixels:g} megapixels", path, megapixels)
            rates.append(cost.seconds / megapixels)
            peaks.append(cost.peak_bytes)
        for frames in VIDEO_FRAMES if arguments.video else ():
            path = Path(folder, "in.y4m")
            pool.apply(make_video, (path, frames))
            measure(f"{frames} frames of 512x512", path, frames * 512 * 512 / 1e6)

    small, linear = max(peaks) < MEMORY_LIMIT, rates[-1] <= LINEAR_WITHIN * rates[0]
    print(f"\nunder {MEMORY_LIMIT / 1e9} GB: {small}; linear in time: {linear}")
    return 0 if small and linear else 1


if __name__ == "__main__":
    sys.exit(main())
