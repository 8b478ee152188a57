"""Time every filter through every interface, beside its peers, and keep the figures in timed.json.

Each call is timed on one core. A row's peer is timed again beside it, since the speed of a shared
machine drifts.
"""

import argparse
import json
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import astroscrappy
import cv2
import numpy as np
from scipy import ndimage

from unspeck import clean, clean_frames, damage
from unspeck.base.files import write_text
from unspeck.files import write_picture
from unspeck.model.damage.mosaic import exposed
from unspeck.model.damage.shapes import Tramline, scratched
from unspeck.model.operators.windows import Plane
from unspeck.model.options import flag_of

from .pictures import portrait

RESULTS = Path(__file__).with_name("timed.json")
HD, SMALL, LARGE, SIMULATED = (1080, 1920), (128, 128), (4000, 6000), (240, 320)
#: The columns that differ in their input alone: its shape, and the kind of its samples.
INPUTS = {
    "8-bit": (HD, "8"),
    "16-bit": (HD, "16"),
    "float": (HD, "float"),
    "RGB": (HD, "rgb"),
    "128x128": (SMALL, "own"),
    "24 Mpixel": (LARGE, "own"),
}
#: Scenes of a sensor's own 12 or 16 bits, which have no 8-bit or RGB form.
DEEP = ("raw", "stars")
#: The frames of a pan, which is played to and fro. A sequence is timed for about so many seconds.
PAN, SECONDS = 8, 4
COMMAND = [sys.executable, "-m", "unspeck", "clean"]
REMOVEGRAIN = (
    "ffmpeg -v error -threads 1 -filter_threads 1 -i - -vf removegrain=4 -f yuv4mpegpipe -"
)


class Row(NamedTuple):
    """`peer` is a name in `PEERS`, and the column in which the two are compared."""

    filter: str
    scene: str
    options: dict[str, Any] = {}  # noqa: RUF012
    peer: tuple[str, str] = ("SciPy 3x3 median", "8-bit")

    @property
    def flags(self) -> list[str]:
        pairs = ([flag_of(name), str(value)] for name, value in self.options.items())
        return [word for pair in pairs for word in pair if word != "True"]

    @property
    def name(self) -> str:
        name = f"`{' '.join([self.filter, *self.flags])}`"
        return f"{name}, {self.scene}" if self.filter == "auto" else name

    def work(self, frames: list[Plane], **more: Any) -> Callable[[], object]:
        if len(frames) == 1:
            return partial(clean, frames[0], self.filter, **self.options | more)
        return lambda: deque(clean_frames(frames, self.filter, **self.options | more), maxlen=0)


PEERS: dict[str, tuple[Callable[[Plane], object], str]] = {
    "OpenCV 3x3 median": (partial(cv2.medianBlur, ksize=3), "random"),
    "OpenCV 5x5 median": (partial(cv2.medianBlur, ksize=5), "random"),
    "SciPy 3x3 median": (partial(ndimage.median_filter, size=3, axes=(0, 1)), "random"),
    "astroscrappy": (astroscrappy.detect_cosmics, "stars"),
}
ROWS = (
    Row("median", "random", peer=("OpenCV 3x3 median", "8-bit")),
    Row("median", "random", {"size": 5}, ("OpenCV 5x5 median", "16-bit")),
    *(Row(name, "random") for name in ("road", "directional", "impulse")),
    *(Row(name, "salt") for name in ("rank-gap", "median-mean", "expanding", "fill")),
    Row("scratch", "scratches"),
    *(
        Row("sensor", "raw", {"bayer": True, "stages": n}, ("SciPy 3x3 median", "16-bit"))
        for n in (4, 1, 0)
    ),
    *(Row(name, "footage") for name in ("film", "tramline", "tramline-small", "transient")),
    *(Row("auto", scene) for scene in ("random", "salt", "footage")),
    Row("auto", "stars", peer=("astroscrappy", "16-bit")),
)


def _drawn(scene: str, shape: tuple[int, int], mode: str) -> Iterator[Plane]:
    random = np.random.default_rng(0)
    # Tiled, since an enlarged photograph is smoother and would flatter the switching filters.
    tile = portrait("RGB" if scene == "raw" else mode)[150:, 150:]
    photograph = tile[np.ix_(*(np.arange(n) % side for n, side in zip(shape, tile.shape)))]
    if scene == "stars":
        points = (random.random(shape) < 0.001) * np.exp(random.uniform(5, 11, shape))
        light = 500 + ndimage.gaussian_filter(points, 1.2) + 2000 * (random.random(shape) < 0.002)
        yield random.poisson(light).astype(np.uint16)
    elif scene == "raw":
        yield damage(exposed(photograph, bits=16, black=1024, electrons=8000), "hot-pixels").picture
    elif scene == "footage":
        lines = [Tramline.anywhere(random, shape[1]) for _ in range(shape[1] // 200 + 1)]
        pan = (np.roll(photograph, 3 * n, 1) * np.float32(0.8) + 20 for n in range(PAN))
        grainy = ((each + random.normal(0, 2, each.shape)).astype(np.uint8) for each in pan)
        dirty = (damage(each, "dirt", 0.005, n).picture for n, each in enumerate(grainy))
        yield from scratched(dirty, lines, random, 255)
    else:
        yield damage(photograph, scene, None if scene == "scratches" else 0.2).picture


@lru_cache(maxsize=8)
def frames_of(scene: str, shape: tuple[int, int], samples: str = "own") -> list[Plane]:
    """One still, or the frames of a pan. No table was fitted on its photograph."""
    if scene in DEEP and samples in ("8", "rgb"):
        return []
    frames = list(_drawn(scene, shape, "RGB" if samples == "rgb" else "L"))
    if samples == "float":
        return [each / np.float32(np.iinfo(each.dtype).max) for each in frames]
    return [e * np.uint16(257) for e in frames] if samples == "16" and scene not in DEEP else frames


def played(frames: list[Plane], count: int) -> list[Plane]:
    return list(islice(cycle(frames + frames[-2:0:-1]), count))


def seconds(work: Callable[[], object], **environment: str) -> float:
    """The median time of the later calls, or of the only one if that takes seconds."""
    times: list[float] = []
    with patch.dict(os.environ, environment):
        while len(times) < 40 and sum(times) < 1.5:
            times.append(timeit.timeit(work, number=1))
    return statistics.median(times[len(times) // 2 :])


def rate(work: Callable[[], object], frames: Iterable[Plane], **environment: str) -> float:
    return sum(each.size for each in frames) / seconds(work, **environment) / 1e6


def _run(command: list[str], source: Path | None = None) -> None:
    with (source or Path(os.devnull)).open("rb") as file:
        quiet = subprocess.DEVNULL
        subprocess.run(command, stdin=file, stdout=quiet, stderr=quiet, check=True)


def through_a_pipe(command: list[str], frames: list[Plane], folder: Path) -> float:
    (height, width), depth = frames[0].shape, "16" * (frames[0].itemsize > 1)
    with (folder / "in.y4m").open("wb") as file:
        file.write(f"YUV4MPEG2 W{width} H{height} F25:1 Ip Cmono{depth}\n".encode())
        file.writelines(b"FRAME\n" + each.tobytes() for each in frames)
    return rate(partial(_run, command, folder / "in.y4m"), frames)


def on_arrays(row: Row) -> Iterator[tuple[str, float]]:
    for column, (shape, samples) in INPUTS.items():
        if not (frames := frames_of(row.scene, shape, samples)):
            continue
        if len(frames) > 1:
            frames = played(frames, {HD: 24, SMALL: 48, LARGE: 12}[shape])
        row.work(frames[:3])()  # compiles
        yield column, rate(row.work(frames), frames)
        if column == row.peer[1]:
            peer = rate(partial(PEERS[row.peer[0]][0], frames[0]), frames[:1])
            yield "times", rate(row.work(frames), frames) / peer
        if shape == LARGE:
            tracemalloc.start()
            row.work(frames)()
            yield "MB", tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()


def through_interfaces(row: Row, folder: Path) -> Iterator[tuple[str, float]]:
    frames, flags = frames_of(row.scene, HD), ["--filter", row.filter, *row.flags]
    few = frames[:4]
    yield "NumPy", rate(row.work(few), few, UNSPECK_COMPILE="never")
    usual = rate(row.work(frames), frames) * 1e6 / frames[0].size
    stream = played(frames, int(np.clip(SECONDS * usual, 120, 600)))
    yield "`clean_frames`", rate(row.work(stream), stream)
    yield "pipe", through_a_pipe([*COMMAND, "-", "-", *flags], stream, folder)
    (folder / "in").mkdir()
    for number, frame in enumerate(stills := played(frames, 24)):
        write_picture(folder / "in" / f"{number:02}.tif", frame)
    batch = [*COMMAND, str(folder / "in"), str(folder / "out"), *flags, "--jobs", "1"]
    yield "batch", rate(partial(_run, batch + ["--series"] * (len(frames) > 1)), stills)
    if len(frames) == 1:
        one = partial(_run, [*COMMAND, str(folder / "in/00.tif"), str(folder / "one.tif"), *flags])
        yield "file, s", seconds(one)
        with patch.dict(os.environ, UNSPECK_CACHE=str(folder / "cache")):
            yield "first, s", timeit.timeit(one, number=1)


def in_simulation(row: Row) -> Iterator[tuple[str, float]]:
    frames = frames_of(row.scene, SIMULATED)[:4]
    (work := row.work(frames, engine="rtl"))()  # builds
    yield "`rtl`", rate(work, frames)


def of_peer(name: str) -> Iterator[tuple[str, float]]:
    function, scene = PEERS[name]
    for column, (shape, samples) in INPUTS.items():
        if frames := frames_of(scene, shape, samples):
            yield column, rate(partial(function, frames[0]), frames)


def measurements(folder: Path, rtl: bool) -> Iterator[tuple[str, Iterable[tuple[str, float]]]]:
    """Each row's name, and its figures, which are measured as they are read."""

    def of_row(row: Row) -> Iterator[tuple[str, float]]:
        yield from on_arrays(row)
        with tempfile.TemporaryDirectory(dir=folder) as own:
            yield from through_interfaces(row, Path(own))

    def of_ffmpeg() -> Iterator[tuple[str, float]]:
        stream = played(frames_of("random", HD), 600)
        yield "pipe", through_a_pipe(REMOVEGRAIN.split(), stream, folder)

    if rtl:
        yield from ((row.name, in_simulation(row)) for row in ROWS if row.filter != "auto")
        return
    yield from ((name, of_peer(name)) for name in PEERS)
    yield "FFmpeg `removegrain=4`", of_ffmpeg()
    yield from ((row.name, of_row(row)) for row in ROWS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", metavar="WORD", help="time only the rows with one")
    parser.add_argument("--rtl", action="store_true", help="time the simulated cores instead")
    arguments = parser.parse_args()
    os.environ["UNSPECK_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    cv2.setNumThreads(1)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for name, found in measurements(Path(folder), arguments.rtl):
            if any(word in name for word in arguments.words or [""]):
                figures = {column: float(f"{value:.3g}") for column, value in found}
                print(name, figures, flush=True)
                known = json.loads(RESULTS.read_text())
                known[name] = known.get(name, {}) | figures
                write_text(RESULTS, json.dumps(known, indent=1) + "\n")


if __name__ == "__main__":
    main()
