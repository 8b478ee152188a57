"""The blocks that cores are made of, each as a component that can be used alone.

All have a stream `i`, a stream `o` and a `latency` in cycles. None has backpressure.
"""

from collections.abc import Callable, Mapping, Sequence

from amaranth import Cat, Const, Module, Shape, Signal, Value, unsigned
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .config import VideoFormat
from .datapath.values import Timed, entering, finish
from .datapath.window import window
from .memory.delays import LineBuffer
from .operators.arithmetic import choose, reaches
from .operators.road import road_sum
from .operators.sorting import select
from .operators.unflagged import unflagged_middle
from .schedule.graph import Graph
from .schedule.pipeline import Pipeline, Placed

__all__ = [
    "Kernel",
    "LineBuffer",
    "RoadSum",
    "SortingNetwork",
    "ThresholdComparator",
    "UnflaggedMedian",
    "Window",
    "WindowKernel",
]


def _stream(shape: object) -> stream.Signature:
    return stream.Signature(shape, always_ready=True)


def _array(values: Sequence[Placed]) -> data.ArrayLayout:
    widths = [value.shape() for value in values]
    return data.ArrayLayout(max(widths, key=lambda shape: shape.width), len(values))


class Kernel(wiring.Component):
    """A datapath with no window: `function` of an array of `count` samples, as another array."""

    def __init__(
        self,
        function: Callable[[list[Timed]], Sequence[Timed]],
        *,
        count: int,
        shape: Shape | int,
        members: Mapping[str, wiring.Member] | None = None,
    ) -> None:
        self._valid = Signal()
        self._inputs = Signal(data.ArrayLayout(shape, count))
        pipeline = Pipeline(VideoFormat(), valid=self._valid, last=Const(0), active=Const(1))
        self._graph = graph = Graph(pipeline, Module())
        samples = [entering(graph, pipeline.input([sample], "sample")) for sample in self._inputs]
        self._results = finish(function(samples))
        self.latency = self._results[0].lag.cycles
        self._done = pipeline.valid(self.latency)
        streams = {"i": In(_stream(self._inputs.shape())), "o": Out(_stream(_array(self._results)))}
        super().__init__({**streams, **(members or {})})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules += [self._graph.m, self._graph.pipeline]
        m.d.comb += [self._valid.eq(self.i.valid), self._inputs.eq(self.i.payload)]
        m.d.comb += [self.o.payload[n].eq(value.parts[0]) for n, value in enumerate(self._results)]
        m.d.comb += self.o.valid.eq(self._done)
        return m


class SortingNetwork(Kernel):
    """Gives `count` samples in rising order, or only some `ranks` of them, 0 being the smallest."""

    def __init__(
        self, *, count: int = 9, bits: int = 8, ranks: Sequence[int] | None = None
    ) -> None:
        wanted = range(count) if ranks is None else ranks
        super().__init__(lambda samples: select(samples, wanted), count=count, shape=bits)


class RoadSum(Kernel):
    """The ROAD sum of a 3x3 window in reading order (Vijaykumar and Jothibasu)."""

    def __init__(self, *, bits: int = 8) -> None:
        super().__init__(lambda taps: [road_sum(taps)], count=9, shape=bits)


class ThresholdComparator(Kernel):
    """Whether a value is at least the member `threshold`."""

    def __init__(self, *, bits: int = 10) -> None:
        self._threshold = Signal(bits)
        super().__init__(
            lambda values: [reaches(values[0], self._threshold)],
            count=1,
            shape=bits,
            members={"threshold": In(bits)},
        )

    def elaborate(self, platform: object) -> Module:
        m = super().elaborate(platform)
        m.d.comb += self._threshold.eq(self.threshold)
        return m


class WindowKernel(wiring.Component):
    """A datapath that takes windows of lines of video.

    Members
    -------
    i
        Each input, by name, for each sample of the beat. `last` marks the end of a line, and
        `active` the lines that belong to a frame. A frame is pushed out by inactive lines:
        `lag.lines` of them and `lag.beats` beats more. At least one must part two frames.
    o
        `results[k]` likewise, `lag` later.
    """

    def __init__(
        self,
        function: Callable[..., Sequence[Timed]],
        *,
        format: VideoFormat,
        widths: Mapping[str, int],
    ) -> None:
        def tagged(fields: Mapping[str, object]) -> data.StructLayout:
            return data.StructLayout({**fields, "last": 1, "active": 1})

        parts = format.samples_per_beat
        layout = tagged({name: data.ArrayLayout(bits, parts) for name, bits in widths.items()})
        self._valid, self._beat = valid, beat = Signal(), Signal(layout)
        pipeline = Pipeline(format, valid=valid, last=beat.last, active=beat.active)
        self._graph = graph = Graph(pipeline, Module())
        inputs = [entering(graph, pipeline.input(beat[name], name)) for name in widths]
        results = finish(function(*inputs))
        self.lag = lag = results[0].lag
        self.latency = lag.cycles
        each = data.ArrayLayout(unsigned(len(results[0])), parts)
        tags = pipeline.last_at(lag).parts, pipeline.active.at(lag).parts
        self._result: Value = Cat([result.parts for result in results], tags)
        self._done = pipeline.valid(lag.cycles)
        results_layout = tagged({"results": data.ArrayLayout(each, len(results))})
        super().__init__({"i": In(_stream(layout)), "o": Out(_stream(results_layout))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules += [self._graph.m, self._graph.pipeline]
        m.d.comb += [self._valid.eq(self.i.valid), self._beat.eq(self.i.payload)]
        m.d.comb += [self.o.valid.eq(self._done), self.o.payload.eq(self._result)]
        return m


class Window(WindowKernel):
    """From the input `samples`, the `size` by `size` window in reading order, borders applied."""

    def __init__(self, *, size: int, format: VideoFormat) -> None:
        if size % 2 == 0:
            raise ValueError(f"a window needs a centre, so its size must be odd, not {size}")
        super().__init__(lambda s: window(s, size), format=format, widths={"samples": format.bits})


class UnflaggedMedian(WindowKernel):
    """Replaces each of the `samples` that `flags` marks by the median of its unflagged neighbours.

    `needed` maps each window size to the unflagged samples it must hold to be used. A sample with
    too few in them all passes unchanged.
    """

    def __init__(self, *, needed: Mapping[int, int], format: VideoFormat) -> None:
        def replace(samples: Timed, flags: Timed) -> list[Timed]:
            middle = unflagged_middle(samples, flags, needed)
            return [choose(flags, choose(middle.found, middle.median(), samples), samples)]

        super().__init__(replace, format=format, widths={"samples": format.bits, "flags": 1})
