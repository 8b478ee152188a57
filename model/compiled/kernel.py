"""A model's function, traced for one set of options and compiled."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from unspeck.base.threads import in_threads, thread_count

from ..operators.windows import Plane
from . import llvm
from .graph import Bounds, Expressions, Node
from .look_ups import with_cheap_look_ups
from .program import FIRST_SLOT, Port, pitch_for, program_for
from .stages import stages_of
from .tracing import Traced, TracedTable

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


def _slots_of(value: Plane | int) -> tuple[int, int]:
    return (value.ctypes.data, value.strides[0]) if isinstance(value, np.ndarray) else (value, 0)


class CompiledModel:
    def __init__(self, function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
        graph, outputs, self._dtypes, self._gather = trace(function, arguments)
        first = FIRST_SLOT + 2 * sum(isinstance(each, Varying) for each in arguments.values())
        ports = [Port(first + 2 * n, 8 * dtype.itemsize) for n, dtype in enumerate(self._dtypes)]
        self._program = program_for(stages_of(*with_cheap_look_ups(graph, outputs)), ports)
        self._run = llvm.load(self._program.text, arguments=4)

    def __call__(self, shape: tuple[int, ...], varying: list[Plane | int]) -> Any:
        (height, width), program = shape, self._program
        varying = [
            np.ascontiguousarray(each)
            if isinstance(each, np.ndarray) and each.strides[-1] != each.itemsize
            else each
            for each in varying
        ]
        results = [np.empty(shape, dtype) for dtype in self._dtypes]
        words = [word for each in (*varying, *results) for word in _slots_of(each)]
        slots = np.array([height, width, pitch_for(width), *words], np.int64)
        most = min(height * width // THREAD_SAMPLES, height // (2 * program.overlap + 1))
        parts = max(min(thread_count(), most), 1)

        def run(part: int) -> None:
            buffers = np.zeros(program.buffer_bytes * pitch_for(width) + 64, np.uint8)
            top, bottom = (height * n // parts for n in (part, part + 1))
            self._run(slots.ctypes.data, top, bottom, buffers.ctypes.data + 63 & ~63)

        in_threads(run, range(parts))
        return self._gather(results)
