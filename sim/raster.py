"""Frames as a sensor's pins give them, and back."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane

from .pins import Waves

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


def frames_in(vsync: Plane, de: Plane, data: Plane) -> list[list[Plane]]:
    """The lines between each two edges of `vsync`, where there are any."""
    edges = np.cumsum(np.diff(vsync, prepend=vsync[:1]) != 0)
    starts, stops = np.flatnonzero(np.diff(de, prepend=0, append=0)).reshape(-1, 2).T
    frames: dict[int, list[Plane]] = {}
    for start, stop in zip(starts, stops):
        frames.setdefault(edges[start], []).append(data[start:stop])
    return list(frames.values())
