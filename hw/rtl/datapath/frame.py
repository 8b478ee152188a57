"""What a filter's `build` function is given."""

from collections.abc import Mapping
from copy import copy

from amaranth import Module, Mux, Shape, Signal, Value

from unspeck.model.inputs import MASK

from ..config import CoreConfig
from ..operators.accumulator import Accumulator
from ..operators.arithmetic import total
from ..schedule.graph import Graph, Recorded
from .pipeline import Lag, Timed, step, wire
from .position import Position, position


def sum_of_parts(value: Timed) -> Timed:
    """One sum over all the samples of a beat."""
    return total([Timed(value.pipeline, [part], value.lag) for part in value.parts])


class Frame:
    """The picture that enters a core's datapath, and the options that came with it.

    Attributes
    ----------
    samples
        The input.
    inputs
        Each side input that the filter declares, by name. A flag has one bit a sample.
    settings
        The filter's options and `bits`. Use `option` for those that are set at run time.
    m
        The core's module, for logic that is not part of the stream.
    padding
        High for the beats that make up a short line.
    """

    def __init__(
        self,
        m: Module,
        config: CoreConfig,
        *,
        samples: Timed,
        inputs: Mapping[str, Timed] | None = None,
        mask: Timed | None = None,
        options: Mapping[str, Value],
        started: Value,
        whole: Value,
        padding: Timed | None = None,
    ) -> None:
        self.padding = padding
        self.m, self.samples = m, samples
        self.inputs = dict(inputs or {}) | ({} if mask is None else {MASK.name: mask})
        self.settings, self.format = config.settings, config.format
        #: The terms of each sum, and the cycles it takes to settle after the last of them.
        self.sums: list[tuple[Timed, int]] = []
        self._options, self._started, self._whole = options, started, whole
        self._first_estimate = config.filter.first_estimate

    def recorded_in(self, graph: Graph) -> "Frame":
        """The same frame, whose values belong to `graph`."""
        other = copy(self)
        other.samples = graph.input(self.samples)
        other.inputs = {name: graph.input(value) for name, value in self.inputs.items()}
        return other

    @property
    def mask(self) -> Timed | None:
        return self.inputs.get(MASK.name)

    def position(self, lag: Lag) -> Position:
        """The column and row of the samples that lag by `lag`."""
        return position(self.m, self.samples.pipeline, lag)

    def option(self, name: str) -> Value:
        """A run-time option. It holds still from a frame's first beat until the frame is out."""
        return self._options[name]

    def sum(self, term: Timed) -> Signal:
        """The sum of a signed or unsigned term over every sample of a frame.

        It is complete at least three cycles before the next frame starts, and is cleared then.
        """
        shape, pipeline = term.shape(), term.pipeline
        width = shape.width + self.format.most_samples.bit_length()
        if isinstance(term, Recorded):
            total = Signal(Shape(width, shape.signed))

            def take(placed: Timed) -> None:
                self.m.d.comb += total.eq(self.sum(placed))

            term.graph.output([term], term.lag, take)
            return total
        terms = sum_of_parts(term)
        valid = pipeline.valid(terms.lag.cycles)
        counted = step(lambda t, active: Mux(valid & active, t, 0), terms, pipeline.active)
        counted = wire(lambda t: t, counted, shape=terms.shape())
        accumulator = Accumulator(counted.shape(), Shape(width, shape.signed))
        self.m.submodules[f"sum{len(self.sums)}"] = accumulator
        self.m.d.comb += [
            accumulator.term.eq(counted.parts[0]),
            accumulator.clear.eq(self._started),
        ]
        self.sums.append((counted, accumulator.latency))
        return accumulator.total

    def automatic(self, name: str, estimate: Value) -> Signal:
        """A run-time option whose "auto" stands for `estimate`, as the last whole frame left it.

        `estimate` is made from `sum` totals, through at most two registers. The result holds still
        from two cycles into the pipeline.
        """
        port = self.option(name)
        kept = Signal(len(port), init=self._first_estimate, name=f"estimated_{name}")
        chosen = Signal(len(port), reset_less=True, name=f"chosen_{name}")
        with self.m.If(self._started & self._whole):
            self.m.d.sync += kept.eq(estimate)
        self.m.d.sync += chosen.eq(Mux(port.all(), kept, port))
        return chosen
