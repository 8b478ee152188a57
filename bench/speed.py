"""Time the models and the rtl engine on a 1080p frame, and keep the figures in timed.json."""

import argparse
import json
import statistics
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

from unspeck import FILTERS, clean, clean_frames, damage
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.atomic import write_text
from unspeck.model.registry import STILL_FILTERS
from unspeck.model.windows import Plane
from unspeck.sim.beats import pack
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness

RESULTS = Path(__file__).with_name("timed.json")
PEERS: dict[str, Callable[[Plane], object]] = {
    "OpenCV medianBlur 3x3": partial(cv2.medianBlur, ksize=3),
    "SciPy median_filter 3x3": partial(ndimage.median_filter, size=3),
}


def seconds(work: Callable[[], object], runs: int) -> float:
    """CPU time, so that other work on the machine counts little."""
    return statistics.median(timeit.repeat(work, timer=time.process_time, repeat=runs, number=1))


def in_software(function: Callable[[Plane], object], frames: dict[str, Plane]) -> dict[str, float]:
    return {
        kind: round(frame.size / seconds(partial(function, frame), 5) / 1e6, 1)
        for kind, frame in frames.items()
    }


def in_simulation(name: str, frame: Plane) -> dict[str, float]:
    """One frame through the core that `--engine rtl` builds, which must equal the model."""
    config = CoreConfig.make(name, max_width=2048)
    harness, start = Harness(Design.exported(config)), time.process_time()
    result, cycles = harness.filter_frame(frame, config.port_values)
    elapsed = time.process_time() - start
    first = config.filter.estimated(config.settings, None)
    if not np.array_equal(result, config.filter.apply(frame, **first).picture):
        raise SystemExit(f"the {name} core differs from its model")
    return {"rtl_seconds": round(elapsed, 1), "cycles_a_pixel": round(cycles / frame.size, 4)}


def for_footage(name: str, picture: Plane) -> dict[str, float]:
    """Dirty frames of a pan, which go through the frame store with a memory latency of 40."""
    frames = [damage(np.roll(picture, 5 * n, 1), "dirt", seed=n).picture for n in range(5)]
    rate = 3 * picture.size / seconds(lambda: list(clean_frames(frames, name)), 3) / 1e6
    config = CoreConfig.make(name, max_height=len(picture))
    harness, ends = Harness(Design.exported(config)), []
    controls = {"frame_width": picture.shape[1], "frame_height": len(picture), **config.port_values}
    start = time.process_time()
    for frame in frames:
        harness.run(pack(frame, config.format), controls)
        ends.append(harness.tally.cycles)
    harness.flush()
    harness.run(until_received=len(frames) * picture.size)
    elapsed = (time.process_time() - start) / len(frames)
    if not np.array_equal(harness.take().data.ravel(), np.ravel(list(clean_frames(frames, name)))):
        raise SystemExit(f"the {name} core differs from its model")
    # The store takes its first frames faster than it can go on.
    cycles = (ends[-1] - ends[-2]) / picture.size
    return {
        "dirt": round(rate, 1),
        "rtl_seconds": round(elapsed, 1),
        "cycles_a_pixel": round(cycles, 4),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FILTER", help="default: all, and the peers")
    names = parser.parse_args().names or [*PEERS, *FILTERS]
    cv2.setNumThreads(1)
    # Tiled, since an enlarged photograph is smoother and would flatter the switching filters.
    photograph = np.asarray(Image.fromarray(data.astronaut()).convert("L"))
    picture = np.tile(photograph, (3, 4))[:1080, :1920]
    frames = {kind: damage(picture, kind, 0.2).picture for kind in ("random", "salt")}
    for name in names:
        if name in PEERS or name in STILL_FILTERS:
            figures = in_software(PEERS.get(name) or partial(clean, filter=name), frames)
        else:
            figures = for_footage(name, picture)
        if name in STILL_FILTERS:
            figures |= in_simulation(name, frames["random"])
        print(name, figures, flush=True)
        known = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        write_text(RESULTS, json.dumps(known | {name: figures}, indent=1) + "\n")


if __name__ == "__main__":
    main()
