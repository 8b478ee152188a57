"""A model's function, traced for one set of options and compiled."""

import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from unspeck.base.threads import in_threads, thread_count

from ..operators.windows import Plane
from . import llvm
from .program import BOTTOM, FIRST_SLOT, NEXT, Port, pitch_for, program_for, stages_of
from .tracing import Bounds, Expressions, Node, Traced, TracedTable
from .vectors import with_cheap_look_ups


class Band(NamedTuple):
    """Lines of one plane. As it goes, the machine code writes `NEXT` and reads `BOTTOM`."""

    plane: int
    ends: Plane

    @property
    def left(self) -> int:
        return int(self.ends[BOTTOM] - self.ends[NEXT])


class Bands:
    """Gives out whole planes, and then the lower half of the band that has most left to do.

    If a thread has passed its new bottom by then, two threads write the same samples there.
    """

    def __init__(self, planes: int, height: int, overlap: int) -> None:
        self._waiting = [Band(plane, np.array([0, height], np.int64)) for plane in range(planes)]
        self._given: list[Band] = []
        self._overlap, self._lock = overlap, threading.Lock()

    def take(self) -> Band | None:
        with self._lock:
            band = self._waiting.pop() if self._waiting else self._split()
            if band is not None:
                self._given.append(band)
            return band

    def _split(self) -> Band | None:
        longest = max(self._given, key=lambda band: band.left)
        # A new band has to work through its overlap first.
        lines, bottom = (longest.left - self._overlap) // 2, int(longest.ends[BOTTOM])
        if lines <= self._overlap // 2 + 2:
            return None
        longest.ends[BOTTOM] = bottom - lines
        return Band(longest.plane, np.array([bottom - lines, bottom], np.int64))


#: So many channels of the longest reach fit the margin of a buffer.
MAX_CHANNELS = 4
#: A thread is worth starting for this many samples.
THREAD_SAMPLES = 1 << 16


class Varying(NamedTuple):
    """An argument that is given at run time: a plane of some dtype, a table, or else a number."""

    bounds: Bounds
    dtype: np.dtype[Any] | None = None
    entries: int = 0


class Trace(NamedTuple):
    graph: Expressions
    outputs: list[Node]
    dtypes: list[np.dtype[Any]]
    #: Puts arrays in place of the traced ones in the function's result.
    gather: Callable[[list[Plane]], Any]


def _stand_in(graph: Expressions, slot: int, argument: Varying) -> Traced | TracedTable:
    if argument.entries:
        return TracedTable(slot, (argument.entries,), argument.bounds)
    if argument.dtype is None:
        return Traced(graph, graph.node("number", (), argument.bounds, slot), 1)
    limits = np.iinfo(np.uint8 if argument.dtype == bool else argument.dtype)
    port = Port(slot, 8 * argument.dtype.itemsize)
    plane = graph.node("plane", (), (limits.min, limits.max), port)
    return Traced(graph, graph.clip(plane, *argument.bounds), np.ones((), argument.dtype))


def trace(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Trace:
    """The function returns a tuple of planes. Each `Varying` argument takes two slots, in order."""
    graph, given = Expressions(), dict(arguments)
    varying = [name for name, value in arguments.items() if isinstance(value, Varying)]
    for number, name in enumerate(varying):
        given[name] = _stand_in(graph, FIRST_SLOT + 2 * number, arguments[name])
    result = function(**given)
    outputs, dtypes = [each.node for each in result], [each.dtype for each in result]
    return Trace(graph, outputs, dtypes, getattr(type(result), "_make", tuple))


def _slots_of(value: Plane | int) -> tuple[tuple[int, int], ...]:
    """An argument's two slots, each with its step from one plane of a stack to the next."""
    if not isinstance(value, np.ndarray):
        return (value, 0), (0, 0)
    step, line, _ = (0, 0, *value.strides)[-3:]
    return (value.ctypes.data, step), (line, 0)


def channels_of(stack: Plane) -> int:
    """How many planes a stack has if they are a picture's interleaved channels, or else 1."""
    is_interleaved = stack.ndim == 3 and stack.strides[::2] == (
        stack.itemsize,
        len(stack) * stack.itemsize,
    )
    return len(stack) if is_interleaved and len(stack) <= MAX_CHANNELS else 1


class CompiledModel:
    def __init__(
        self, function: Callable[..., Any], arguments: Mapping[str, Any], channels: int
    ) -> None:
        graph, outputs, self._dtypes, self._gather = trace(function, arguments)
        first = FIRST_SLOT + 2 * sum(isinstance(each, Varying) for each in arguments.values())
        ports = [Port(first + 2 * n, 8 * dtype.itemsize) for n, dtype in enumerate(self._dtypes)]
        self._program = program_for(
            stages_of(*with_cheap_look_ups(graph, outputs)), ports, channels
        )
        self._run, self._channels = llvm.load(self._program.text, arguments=3), channels

    def _as_lines(self, value: Plane | int) -> Plane | int:
        """An array whose lines are each in one piece, with any interleaved channels in them."""
        if not isinstance(value, np.ndarray):
            return value
        if self._channels > 1 and value.ndim == 3:
            value = value.transpose(1, 2, 0).reshape(value.shape[1], -1)
        return value if value.strides[-1] == value.itemsize else np.ascontiguousarray(value)

    def __call__(self, shape: tuple[int, ...], varying: list[Plane | int]) -> Any:
        """`shape` is that of a plane, or of a stack of planes along the first axis."""
        (planes, height, width), program, channels = (1, *shape)[-3:], self._program, self._channels
        if channels > 1:
            results = [
                np.empty((height, width, channels), t).transpose(2, 0, 1) for t in self._dtypes
            ]
        else:
            results = [np.empty(shape, dtype) for dtype in self._dtypes]
        planes, pitch = planes // channels, pitch_for(width * channels)
        arguments = list(map(self._as_lines, (*varying, *results)))
        words = [(size, 0) for size in (height, width, pitch)]
        words += [word for each in arguments for word in _slots_of(each)]
        slots = np.array([[at + n * step for at, step in words] for n in range(planes)], np.int64)
        bands = Bands(planes, height, program.overlap)

        def work(_: int) -> None:
            buffers = np.zeros(program.buffer_bytes * pitch + 64, np.uint8)
            aligned = buffers.ctypes.data + 63 & ~63
            for band in iter(bands.take, None):
                self._run(slots[band.plane].ctypes.data, band.ends.ctypes.data, aligned)

        worth = max(planes * height * width * channels // THREAD_SAMPLES, 1)
        in_threads(work, range(min(thread_count(), worth)))
        return self._gather(results)
