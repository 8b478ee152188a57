"""Time the models and the rtl engine on a 1080p frame, and keep the figures in timed.json."""

import argparse
import json
import os
import statistics
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

from unspeck import FILTERS, clean, clean_frames, damage
from unspeck.base.files import write_text
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.damage.mosaic import exposed
from unspeck.model.operators.windows import Plane
from unspeck.model.registry import STILL_FILTERS
from unspeck.sim.beats import pack
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness

Figures = dict[str, float]
Works = dict[str, Callable[[], object]]
RESULTS = Path(__file__).with_name("timed.json")
SCIPY = "SciPy median_filter 3x3"
PEERS: dict[str, Callable[[Plane], object]] = {
    "OpenCV medianBlur 3x3": partial(cv2.medianBlur, ksize=3),
    SCIPY: partial(ndimage.median_filter, size=3),
}
ROUNDS = 21

#: `sensor` with nothing left to measure.
GIVEN = "sensor, settings given"
RAW = "sensor, on a raw frame"
SETTINGS: dict[str, Any] = {
    "eagerness": 8,
    "sharpness": 2,
    "noise": 14,
    "noise_floor": 3,
    "black": 0,
    "psf": 0,
}
SETTINGS |= {"cfa": "rggb"}


def photograph() -> Plane:
    """Tiled, since an enlarged photograph is smoother and would flatter the switching filters."""
    return np.tile(np.asarray(Image.fromarray(data.astronaut()).convert("L")), (3, 4))[:1080, :1920]


def raw_frame() -> Plane:
    """The photograph as a 12-bit Bayer sensor with hot pixels would record it."""
    scene = np.tile(data.astronaut(), (3, 4, 1))[:1080, :1920]
    return damage(exposed(scene, bits=12, black=64, electrons=8000), "hot-pixels", bits=12).picture


def seconds(work: Callable[[], object], runs: int, **environment: str) -> float:
    """Wall time, after a run that compiles."""
    with patch.dict(os.environ, {"UNSPECK_THREADS": "1"} | environment):
        if runs > 1:
            work()
        return statistics.median(timeit.repeat(work, repeat=runs, number=1))


def on_each_core(work: Callable[[], object]) -> float:
    """The time at the mean rate of two cores, which on a shared machine are seldom equal."""
    cores, times = os.sched_getaffinity(0), []
    for core in sorted(cores)[:2]:
        os.sched_setaffinity(0, {core})
        times.append(seconds(work, 1))
    os.sched_setaffinity(0, cores)
    return statistics.harmonic_mean(times)


def in_software(works: Works, frames: list[Plane], is_fused: bool) -> Figures:
    """Each work cleans as many pixels as `frames` have, and the first one cleans just those."""
    pixels = sum(frame.size for frame in frames)
    figures = {kind: round(pixels / seconds(work, 5) / 1e6, 1) for kind, work in works.items()}
    if is_fused:
        work, scipy = next(iter(works.values())), partial(PEERS[SCIPY], frames[0])
        # The three take turns, since a shared machine's speed drifts.
        rounds = [
            (on_each_core(scipy), on_each_core(work), seconds(work, 1, UNSPECK_THREADS="2"))
            for _ in range(ROUNDS)
        ]
        times_scipy = statistics.median(len(frames) * peer / one for peer, one, _ in rounds)
        figures["times_scipy"] = round(times_scipy, 1)
        figures["two_cores"] = round(statistics.median(one / two for _, one, two in rounds), 2)
        figures["numpy"] = round(pixels / seconds(work, 1, UNSPECK_COMPILE="never") / 1e6, 1)
    return figures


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


def for_footage(name: str, frames: list[Plane]) -> dict[str, float]:
    """Dirty frames of a pan, which go through the frame store with a memory latency of 40."""
    picture = frames[0]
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
        "rtl_seconds": round(elapsed, 1),
        "cycles_a_pixel": round(cycles, 4),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FILTER", help="default: all, and the peers")
    parser.add_argument("--only", choices=("software", "rtl"))
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    picture = photograph()
    frames = {kind: damage(picture, kind, 0.2).picture for kind in ("random", "salt")}
    reel = [damage(np.roll(picture, 5 * n, 1), "dirt", seed=n).picture for n in range(5)]
    functions: dict[str, Callable[..., object]] = dict(PEERS)
    functions |= {name: partial(clean, filter=name) for name in STILL_FILTERS}
    functions[GIVEN] = partial(functions["sensor"], **SETTINGS)
    raw = raw_frame()
    of_their_own: dict[str, tuple[Works, list[Plane]]] = {
        RAW: ({"own": partial(clean, raw, "sensor", bits=12, bayer=True)}, [raw]),
        "film": ({"own": lambda: list(clean_frames(reel, "film"))}, reel[1:-1]),
    }
    for name in arguments.names or [*functions, *of_their_own]:
        figures: Figures = {}
        if arguments.only != "rtl" and name in of_their_own:
            figures |= in_software(*of_their_own[name], is_fused=True)
        elif arguments.only != "rtl":
            works: Works = {kind: partial(functions[name], each) for kind, each in frames.items()}
            is_fused = name in (GIVEN, "sensor") or (name in FILTERS and FILTERS[name].is_fused)
            figures |= in_software(works, [frames["random"]], is_fused)
        if arguments.only != "software" and name in FILTERS:
            figures |= (
                for_footage(name, reel)
                if FILTERS[name].neighbours
                else in_simulation(name, frames["random"])
            )
        print(name, figures, flush=True)
        known = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        known[name] = known.get(name, {}) | figures
        write_text(RESULTS, json.dumps(known, indent=1) + "\n")


if __name__ == "__main__":
    main()
