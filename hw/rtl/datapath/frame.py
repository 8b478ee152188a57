"""What a filter's `build` function is given."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from amaranth import Mux, Shape, Signal, Value

from unspeck.model.options import MASK

from ..config import CoreConfig
from ..logic import Accumulator
from ..schedule.graph import Graph
from ..schedule.pipeline import Placed, stage, sum_of_parts
from .storage import Position, position
from .values import Timed, entering, leaving


class Beats(NamedTuple):
    """Some values of the datapath, in step, for logic that is not part of the stream."""

    #: High in a cycle with a beat of the frame, and a pulse after the frame's last.
    is_beat: Value
    ended: Value
    values: list[Value]


class Frame:
    """The picture that enters a core's datapath, and the options that came with it.

    Attributes
    ----------
    samples
        The input.
    inputs
        Each side input that the filter declares, by name. A flag has one bit a sample.
    state
        A register for each `State` that the filter declares, by name. Set the next with `keep`.
    settings
        The filter's options and `bits`. Use `option` for those that are set at run time.
    graph
        Takes the scheduler's tuning, and the border of windows that are not given their own.
    started
        A pulse, with a frame's first beat.
    whole
        During that pulse: the frame before was not broken.
    core
        The component, for the ports that only this filter has.
    m
        The core's module, for logic that is not part of the stream.
    """

    def __init__(
        self,
        graph: Graph,
        config: CoreConfig,
        *,
        samples: Placed,
        inputs: Mapping[str, Placed],
        options: Mapping[str, Value],
        started: Value,
        whole: Value,
        core: Any = None,
    ) -> None:
        self.graph, self.m, self.core = graph, graph.m, core
        self.samples = entering(graph, samples)
        self.inputs = {name: entering(graph, value) for name, value in inputs.items()}
        self.settings, self.format = config.settings, config.format
        self.state = {
            each.name: Signal(
                each.width(config.format.bits), init=each.initial, name=f"kept_{each.name}"
            )
            for each in config.state
        }
        #: The terms of each sum, and the cycles it takes to settle after the last of them.
        self.sums: list[tuple[Placed, int]] = []
        #: Values whose logic needs so many cycles after their last, before the next frame starts.
        self.busy: list[tuple[Placed, int]] = []
        self.counts: dict[str, Value] = {}
        self._options, self.started, self.whole = options, started, whole

    @property
    def mask(self) -> Timed | None:
        return self.inputs.get(MASK.name)

    def position(self) -> Position:
        """Each sample's column and row."""
        return position(self.graph)

    def option(self, name: str) -> Value:
        """A run-time option. It holds still from a frame's first beat until the frame is out."""
        return self._options[name]

    def has_option(self, name: str) -> bool:
        """Whether the core has the port or register of an optional one."""
        return name in self._options

    def sum(self, term: Timed, then: int = 0) -> Signal:
        """The sum of a signed or unsigned term over every sample of a frame.

        It is complete at least `3 + then` cycles before the next frame starts, and is cleared then.
        """
        total = Signal(
            Shape(len(term) + self.format.most_samples.bit_length(), term.shape().signed)
        )
        leaving([term], lambda placed: self._accumulate(placed, total, then))
        return total

    def count(self, name: str, term: Timed) -> None:
        """Add up a term over each frame, for the `Count` of this name. Under 0, it reads 0."""
        total = self.sum(term)
        self.counts[name] = Mux(total[-1], 0, total) if term.shape().signed else total

    def _accumulate(self, term: Placed, total: Signal, then: int) -> None:
        terms, pipeline = sum_of_parts(term), term.pipeline
        valid = pipeline.valid(terms.lag.cycles)
        counted = stage(lambda t, on: Mux(valid & on, t, 0), terms, pipeline.active, name="counted")
        accumulator = Accumulator(terms.shape(), total.shape())
        self.m.submodules[f"sum{len(self.sums)}"] = accumulator
        self.m.d.comb += [
            accumulator.term.eq(counted.parts[0]),
            accumulator.clear.eq(self.started),
            total.eq(accumulator.total),
        ]
        self.sums.append((counted, accumulator.latency))
        self.busy.append((counted, accumulator.latency + then))

    def watch(self, values: Sequence[Timed], cycles: int) -> Beats:
        """Values of one part each. The next frame starts no sooner than `cycles` after `ended`."""
        beats = Beats(
            Signal(name="is_beat"),
            Signal(name="ended"),
            [Signal(each.shape(), name=each.name, reset_less=True) for each in values],
        )

        def connect(*placed: Placed) -> None:
            pipeline, lag, m = placed[0].pipeline, placed[0].lag, self.m
            valid, active = pipeline.valid(lag.cycles), pipeline.active.at(lag).parts[0]
            was_active = Signal()
            with m.If(valid):
                m.d.sync += was_active.eq(active)
            m.d.sync += [
                beats.is_beat.eq(valid & active),
                beats.ended.eq(valid & was_active & ~active),
            ]
            m.d.sync += [copy.eq(each.parts[0]) for copy, each in zip(beats.values, placed)]
            self.sums.append((placed[0], 0))
            self.busy.append((placed[0], cycles + 2))

        leaving(values, connect)
        return beats

    @property
    def keeping(self) -> Value:
        """A pulse as a frame starts, unless the last was broken or the state is frozen."""
        thawed = ~self._options["freeze"] if "freeze" in self._options else 1
        return self.started & self.whole & thawed

    def keep(self, name: str, value: Value) -> None:
        """This state takes `value` at each pulse of `keeping`.

        `value` is made from `sum` totals and the present state, through at most two registers.
        The state then holds still from one cycle into the pipeline.
        """
        with self.m.If(self.keeping):
            self.m.d.sync += self.state[name].eq(value)

    def automatic(self, name: str, estimate: Value) -> Signal:
        """A run-time option whose "auto" stands for the state of its name, which keeps `estimate`.

        The result holds still from two cycles into the pipeline.
        """
        port = self.option(name)
        chosen = Signal(len(port), reset_less=True, name=f"chosen_{name}")
        self.keep(name, estimate)
        self.m.d.sync += chosen.eq(Mux(port.all(), self.state[name], port))
        return chosen
