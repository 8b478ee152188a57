"""Print how `auto` treats undamaged data: UNSPECK_DATA=FOLDER python -m bench.intact"""

import os
import warnings
from pathlib import Path

import numpy as np

import unspeck
from unspeck.model.operators.windows import Plane

from .markdown import table

SEEDS, HARMED = 10, 0.01


def harm(before: Plane, after: Plane) -> float:
    """The percentage of some frames' samples that moved by over 4 sigmas, and by two steps."""
    steps = np.concatenate([np.diff(before.astype(float), axis=n).ravel() for n in (1, 2)])
    sigma = np.nanmedian(abs(steps)) * 1.4826 / np.sqrt(2)
    least = max(4 * sigma, 0 if before.dtype.kind == "f" else 1.5)
    return float(100 * np.mean(abs(after - before.astype(float)) > least))


def varied(frames: Plane, random: np.random.Generator) -> Plane:
    """Cropped to 40% or more of each side, flipped, turned, and perhaps in another type."""
    for axis in (1, 2):
        length = int(frames.shape[axis] * random.uniform(0.4, 1))
        start = random.integers(frames.shape[axis] - length + 1)
        frames = frames.take(np.arange(start, start + length)[:: random.choice((1, -1))], axis)
    frames = frames.swapaxes(1, 2) if random.random() < 0.5 else frames
    if frames.dtype != np.uint8:
        return frames.astype(random.choice([frames.dtype.str, "f4"]))
    return (frames, frames.astype("f4"), frames * np.uint16(257), frames / np.float32(255))[
        random.integers(4)
    ]


def harm_of_each(data: Path, seed: int) -> dict[str, float]:
    """Seed 0 takes the items as they are."""
    found = {}
    for number, path in enumerate(sorted((data / "intact").glob("*.npz"))):
        item = np.load(path)
        frames = item["frames"] if "frames" in item else item["still"][None]
        frames = varied(frames, np.random.default_rng([seed, number])) if seed else frames
        found[path.stem] = harm(frames, np.array(list(unspeck.clean_frames(frames))))
    return found


def main() -> None:
    warnings.simplefilter("ignore", unspeck.AmbiguousDataWarning)
    rows = []
    for seed in range(SEEDS + 1):
        found = harm_of_each(Path(os.environ.get("UNSPECK_DATA", "")), seed)
        harmed = [f"{name} {share:.3f}%" for name, share in found.items() if share > HARMED]
        rows.append([str(seed), str(len(found)), ", ".join(harmed) or "none"])
    print(table(["seed", "items", "harmed"], rows))


if __name__ == "__main__":
    main()
