"""Print the `transient` core's figures: UNSPECK_DATA=FOLDER python -m bench.transient

Every frame goes through the exported Verilog and its frame store, simulated from reset, and must
come out as the model gives it.
"""

import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from unspeck.hw import CoreConfig
from unspeck.model.filters.transient import FILTER
from unspeck.model.operators.windows import Plane
from unspeck.sim.beats import pack, unpack
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness

from .exposures import scores
from .markdown import table

#: Gives the inner frames of a stack, filtered.
Run = Callable[[Plane], Plane]
#: In levels of 8 bits.
VISIBLE = 12


def modelled(frames: Plane) -> Plane:
    threes = zip(frames, frames[1:], frames[2:])
    return np.array([FILTER.apply(own, previous=a, next=b).picture for a, own, b in threes])


@cache
def _core(bits: int) -> Harness:
    config = CoreConfig.make(FILTER.name, bits=bits, max_width=640)
    return Harness(Design.exported(config), optimisation="-O1")


def simulated(frames: Plane) -> Plane:
    core, (height, width) = _core(8 * frames.itemsize), frames.shape[1:]
    controls = {"frame_width": width, "frame_height": height, **core.config.port_values}
    core.reset()
    for frame in frames:
        core.run(pack(frame, core.config.format), controls)
    core.flush()
    core.run(until_received=frames.size)
    beats = np.split(core.take().data, len(frames))[1:-1]
    results = np.array([unpack(each, core.config.format, frames[0]) for each in beats])
    assert np.array_equal(results, modelled(frames)), "the core differs from its model"
    return results


def exposure_scores(data: Path, name: str, run: Run) -> tuple[float, float, float]:
    """`exposures.scores` of the inner frames."""
    case = dict(np.load(data / "real" / f"{name}.npz"))
    frames, stars = case["frames"].astype(np.uint16), case.pop("stars")
    inner = {key: each[1:-1] for key, each in case.items()}
    inner["stars"] = stars[(stars[:, 0] > 0) & (stars[:, 0] < len(frames) - 1)] - (1, 0, 0)
    return scores(inner, run(frames))


def moved_visibly(data: Path, run: Run) -> dict[str, float]:
    """For each clean clip, the percentage of samples."""
    clips = {path.stem: np.load(path)["clean"] for path in sorted((data / "film").glob("*.npz"))}
    return {
        name: 100 * float(np.mean(abs(run(clip).astype(int) - clip[1:-1]) > VISIBLE))
        for name, clip in clips.items()
    }


def model_speed() -> float:
    """In megapixels a second, on 1920x1080 at 16 bits."""
    frames = np.random.default_rng(0).poisson(1000, (8, 1080, 1920)).astype(np.uint16)
    modelled(frames[:3])
    start = time.perf_counter()
    return modelled(frames).size / (time.perf_counter() - start) / 1e6


def main() -> None:
    data, rows = Path(os.environ.get("UNSPECK_DATA", "")), []
    for name in ("gamma", "transit"):
        left, changed, moved = exposure_scores(data, name, simulated)
        rows.append([name, f"{left:.2f}", f"{changed:.4f}", f"{moved:.1f}" * bool(moved)])
    print(table(["%", "defects left", "good samples changed", "stars moved"], rows), end="\n\n")
    moved_in = moved_visibly(data, simulated)
    moved_in["mean"] = float(np.mean(list(moved_in.values())))
    print(table(["%", *moved_in], [["moved visibly", *(f"{n:.3f}" for n in moved_in.values())]]))
    print(f"\nThe compiled model filters {model_speed():.0f} megapixels a second.")


if __name__ == "__main__":
    main()
