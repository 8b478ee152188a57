"""A simulated sensor, core and processor, for trying firmware with no board."""

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from ctypes import CFUNCTYPE, c_int, c_uint32, c_void_p
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from unspeck.base.errors import InputError, ToolError
from unspeck.hw.tools import run_tool, scratch_folder
from unspeck.model.operators.windows import Plane

from .harness import Pins, Waves
from .verilator import compiler

#: A frame is its lines, each an array of beats. A broken one has lines of other lengths.
Lines = Sequence[Plane] | Plane


class Timing(NamedTuple):
    """In cycles: a whole line, and from a frame's last pixel to the next one's first.

    `vsync` is high for a line from `front_porch` after the last pixel, or with `frame_valid` from
    the first pixel to the last. `hsync` is high for the second half of each gap between lines.
    """

    line: int
    blanking: int
    front_porch: int = 0
    frame_valid: bool = False


def raster(frames: Iterable[Lines], timing: Timing) -> Waves:
    """Each frame with the blanking before it. A line that is too long puts off the next."""
    parts = []
    for lines in frames:
        spans = [max(timing.line, len(line) + 1) for line in lines]
        starts = timing.blanking + np.cumsum([0, *spans[:-1]])
        vsync, hsync, de, data = waves = np.zeros((4, starts[-1] + len(lines[-1])), np.int64)
        for start, span, line in zip(starts, spans, lines):
            de[start : start + len(line)], data[start : start + len(line)] = 1, line
            hsync[start + (span + len(line)) // 2 : start + span] = 1
        if timing.frame_valid:
            vsync[timing.blanking :], hsync[:] = 1, 0
        else:
            vsync[timing.front_porch : min(timing.front_porch + timing.line, timing.blanking)] = 1
        parts.append(waves)
    names = ("vid_in_vsync", "vid_in_hsync", "vid_in_de", "vid_in_data")
    return dict(zip(names, np.concatenate(parts, axis=1)))


def with_gaps(waves: Waves, random: np.random.Generator) -> Waves:
    """The same raster, with `de` low for up to three cycles before some of its pixels."""
    de = waves["vid_in_de"]
    counts = 1 + de * random.choice([0, 0, 1, 3], len(de))
    longer = {name: wave.repeat(counts) for name, wave in waves.items()}
    is_own = np.isin(np.arange(counts.sum()), counts.cumsum() - 1)
    return longer | {"vid_in_de": longer["vid_in_de"] * is_own}


def frames_in(vsync: Plane, de: Plane, data: Plane) -> list[list[Plane]]:
    """The lines between each two edges of `vsync`, where there are any."""
    edges = np.cumsum(np.diff(vsync, prepend=vsync[:1]) != 0)
    starts, stops = np.flatnonzero(np.diff(de, prepend=0, append=0)).reshape(-1, 2).T
    frames: dict[int, list[Plane]] = {}
    for start, stop in zip(starts, stops):
        frames.setdefault(edges[start], []).append(data[start:stop])
    return list(frames.values())


_READ = CFUNCTYPE(c_uint32, c_void_p, c_uint32)
_WRITE = CFUNCTYPE(None, c_void_p, c_uint32, c_uint32)
_WAIT = CFUNCTYPE(c_int, c_void_p)
_OUTPUTS = ("vid_out_vsync", "vid_out_de", "vid_out_data")
#: Longer than a write can wait, and how long the firmware's `wait` lasts, in cycles.
_PATIENCE, _PAUSE = 10_000, 200


class Camera:
    """A sensor that never stops, before a core of one sample a beat.

    Parameters
    ----------
    verilog
        The file that `unspeck verilog --interface video --axi-lite` wrote.
    frames
        What the sensor shows at first, over and over.
    blanking
        The cycles after each line, and the lines after each frame.
    """

    def __init__(
        self,
        verilog: str | os.PathLike[str],
        frames: Iterable[Plane],
        blanking: tuple[int, int] = (40, 20),
    ) -> None:
        self._pins, self._blanking = Pins(Path(verilog).read_text()), blanking
        if not {"vid_out_de", "irq"} <= set(self._pins.outputs):
            raise InputError(f"{verilog} needs --interface video and --axi-lite")
        if "s_axi_aclk" in self._pins.inputs:
            raise InputError(
                f"this camera has one clock; export {verilog} without --register-clock"
            )
        self._frames: Iterator[Plane] = cycle(frames)
        self._ahead: Waves = {"vid_in_de": np.empty(0)}
        self._frames_sent = 0
        self._pins.reset()
        self._pins.set(s_axi_wstrb=15, s_axi_bready=1, s_axi_rready=1)

    def show(self, frames: Iterable[Plane]) -> None:
        """From the next frame on, the sensor shows these, over and over."""
        self._frames = cycle(frames)

    def _raster(self, frames: Sequence[Plane]) -> Waves:
        line = frames[0].shape[1] + self._blanking[0]
        return raster(frames, Timing(line, self._blanking[1] * line, front_porch=line))

    def _run(self, cycles: int, *watched: str) -> Waves:
        """Or fewer, at the end of a frame."""
        if not len(self._ahead["vid_in_de"]):
            self._ahead = self._raster([next(self._frames)])
            self._frames_sent += 1
        seen = self._pins.run({name: wave[:cycles] for name, wave in self._ahead.items()}, watched)
        self._ahead = {name: wave[cycles:] for name, wave in self._ahead.items()}
        return seen

    def _until(self, port: str, *others: str) -> Waves:
        for _ in range(_PATIENCE):
            if (seen := self._run(1, port, *others))[port][0]:
                return seen
        raise ToolError(f"the simulated core never raised {port}")

    def read(self, offset: int) -> int:
        self._pins.set(s_axi_araddr=offset, s_axi_arvalid=1)
        self._until("s_axi_arready")
        self._pins.set(s_axi_arvalid=0)
        return int(self._until("s_axi_rvalid", "s_axi_rdata")["s_axi_rdata"][0])

    def write(self, offset: int, value: int) -> None:
        self._pins.set(s_axi_awaddr=offset, s_axi_wdata=value, s_axi_awvalid=1, s_axi_wvalid=1)
        self._until("s_axi_awready")
        self._pins.set(s_axi_awvalid=0, s_axi_wvalid=0)
        self._until("s_axi_bvalid")

    @property
    def irq(self) -> bool:
        return bool(self._run(3, "irq")["irq"][-1])

    def filmed(self, frames: Sequence[Plane]) -> list[Plane]:
        """Once the present frame is over the sensor shows these. Returns what the core gives."""
        if len(self._ahead["vid_in_de"]):
            self._run(len(self._ahead["vid_in_de"]))
        waves = self._raster([*frames, frames[-1]])
        end = len(waves["vid_in_de"]) - len(self._raster(frames[-1:])["vid_in_de"])
        end += self._blanking[1] * (frames[0].shape[1] + self._blanking[0])
        self._ahead = waves
        found = frames_in(*self._run(end, *_OUTPUTS).values())[-len(frames) :]
        return [np.array(lines, frames[0].dtype) for lines in found]

    def run_firmware(self, sources: Sequence[str], function: str, most_frames: int = 1000) -> int:
        """Compile C99 files, call `int function(read, write, wait)`, and return its result.

        The three are as the driver takes them. `wait` gives up after `most_frames`.
        """
        limit, failures = self._frames_sent + most_frames, list[BaseException]()

        def wait() -> bool:
            self._run(_PAUSE)
            return self._frames_sent <= limit

        def for_c(action: Callable[..., Any]) -> Callable[..., Any]:
            def called(_: object, *arguments: int) -> Any:
                try:
                    return 0 if failures else action(*arguments)
                except BaseException as error:  # C cannot pass it on
                    failures.append(error)
                    return 0

            return called

        with scratch_folder() as folder:
            flags = [
                "-x",
                "c",
                "-std=c99",
                "-Wall",
                "-shared",
                "-fPIC",
                "-o",
                str(folder / "all.so"),
            ]
            run_tool(
                [*compiler(), *flags, *(str(Path(each).absolute()) for each in sources)], Path()
            )
            callbacks = _READ(for_c(self.read)), _WRITE(for_c(self.write)), _WAIT(for_c(wait))
            result: int = getattr(ctypes.CDLL(str(folder / "all.so")), function)(*callbacks)
        if failures:
            raise failures[0]
        return result
