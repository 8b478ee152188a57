"""A whole core: the sequencer, one filter's datapath, the collector and the output FIFO."""

import importlib

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    DomainRenamer,
    Module,
    Mux,
    Signal,
    Value,
    signed,
)
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from unspeck.model.options import MASK

from ..config import CoreConfig
from ..datapath.frame import Frame
from ..datapath.values import entering, finish
from ..defect_entries import LEARNT_PORT
from ..schedule.counters import lines_later
from ..schedule.graph import Graph
from ..schedule.pipeline import Lag, Pipeline, Placed, common_lag, stage, sum_of_parts
from .buffers import OutputFifo
from .collector import QUEUE_PORT, Collector, CorrectionQueue
from .defect_table import TABLE_PORT, listed
from .sequencer import Sequencer, beat_layout, only_first_start


def _pulse_later(m: Module, pulse: Value, cycles: int) -> Value:
    """At least `cycles` later, for pulses that are further apart than that."""
    if not cycles:
        return pulse
    left, later = Signal(signed(cycles.bit_length() + 1), init=-1, name="recovering"), Signal()
    m.d.sync += later.eq(~left.any())
    with m.If(pulse):
        m.d.sync += left.eq(max(cycles - 2, 0))
    with m.Elif(~left[-1]):
        m.d.sync += left.eq(left - 1)
    return later


def _late_reset(m: Module) -> tuple[Module, Signal]:
    """A submodule whose reset comes from a register, and the cycle in which it has yet to act.

    A datapath that fills a chip is too wide for one reset net to cross in one cycle. The submodule
    has a copy of the clock, which is the same wire in Verilog but races in Amaranth's simulator.
    """
    inner, pending = Module(), Signal(init=1, name="reset_pending")
    m.domains.late = late = ClockDomain(local=True)
    m.d.sync += pending.eq(0)
    m.d.comb += [late.clk.eq(ClockSignal()), late.rst.eq(pending)]
    m.submodules.late = DomainRenamer("late")(inner)
    return inner, pending


class Core(wiring.Component):
    """A filter on a stream of video, one beat a clock, with full backpressure.

    `i.ready`, `o.valid` and `o.payload` come from registers. A frame comes out whole without
    waiting for the next; `i.ready` is low while its last lines do.

    Members
    -------
    i, o
        Streams whose payload has `data`, `first` (start of frame) and `last` (end of line). The
        leftmost pixel is lowest in `data`. Each side input of the filter is in `i.payload` too,
        under its name; a flag such as `mask` has one bit a pixel.
    table
        Only with `axi_lite` and a defect table: the port through which that is written.
    list_full, learnt
        Only for a filter that learns defects: its list has turned one away, and with `axi_lite`
        the port through which the list is read and written.
    frame_width, frame_height
        Sampled with the beat that has `first`, as is the input named after each run-time option.
    bypass
        Only with `axi_lite`, and sampled likewise: the frame passes unchanged.
    freeze
        Only with `axi_lite` and a filter that has a state, and sampled likewise: the state stays.
        Each state is then an output too, named `kept_` and its own name.
    end_of_frame
        Only for a source that cannot wait: a pulse with or after a frame's last beat.
    stream_error
        One-cycle pulses, lowest first: early and late end of line, early and late start of frame.
    size_error
        High while the sampled size is out of range. That frame is dropped.
    changed_count
        The samples changed in the last whole frame. `frame_done` pulses when it has been set.
        Each `Count` of the filter is an output like it.

    Attributes
    ----------
    latency
        From a beat entering to its result leaving, with no stalls: lines and cycles, added up.
    """

    def __init__(
        self, config: CoreConfig, *, late_reset: bool = False, spare_beats: int = 0
    ) -> None:
        """The output FIFO lets `spare_beats` wait, at least, before it holds the input up."""
        self._late_reset = late_reset
        self.config, format = config, config.format
        self.option_widths = config.port_widths | ({"bypass": 1} if config.axi_lite else {})
        shown = config.state if config.axi_lite else []
        self.option_widths |= {"freeze": 1} if config.can_freeze else {}
        has_marks = config.wrapping.mark_changed or config.queue_depth
        self._marks = {"changed": format.pixels_per_clock} if has_marks else {}
        result_layout = beat_layout(format.beat_bits, **self._marks)
        self.mask_bits = config.side_widths.get(MASK.name, 0)
        writable = config.axi_lite and config.defect_table > 0
        super().__init__(
            {
                "i": In(stream.Signature(beat_layout(format.beat_bits, **config.side_widths))),
                "o": Out(stream.Signature(result_layout)),
                "frame_width": In(16),
                "frame_height": In(16),
                **{name: In(width) for name, width in self.option_widths.items()},
                "stream_error": Out(4),
                "size_error": Out(1),
                **dict.fromkeys(config.counts, Out(32)),
                "frame_done": Out(1),
                **({"table": In(TABLE_PORT)} if writable else {}),
                **({"queue": In(QUEUE_PORT)} if config.queue_depth else {}),
                **({"end_of_frame": In(1)} if config.source_cannot_wait else {}),
                **{f"kept_{each.name}": Out(each.width(format.bits)) for each in shown},
                **({"list_full": Out(1)} if config.learnt_entries else {}),
                **(
                    {"learnt": In(LEARNT_PORT)} if config.learnt_entries and config.axi_lite else {}
                ),
            }
        )
        # The latency, and with it the FIFO's depth, is only known once the datapath is built.
        self._m = m = Module()
        sizes = {"frame_width": config.defect_table, "frame_height": config.filter.needs_height}
        m.submodules.sequencer = front = Sequencer(
            format,
            options=self.option_widths | {name: 16 for name, wanted in sizes.items() if wanted},
            is_told_of_ends=config.source_cannot_wait,
            line_scan=config.wrapping.line_scan,
            **config.side_widths,
        )
        m.submodules.collector = back = Collector(format, **self._marks)
        lag = self._add_datapath(m, front, back)
        in_flight = front.in_flight + lag.cycles + 1
        #: How many beats must follow one into the datapath before it comes out.
        self.trailing_beats = lag.beats + 1
        m.submodules.fifo = self.fifo = OutputFifo(
            result_layout,
            in_flight=in_flight,
            room=spare_beats and max(spare_beats + self.trailing_beats, in_flight + 16),
            # Inferred block RAM is what limits the clock rate of a core that asks for `ecp5`.
            style="distributed" if format.ram == "ecp5" and not spare_beats else "block",
        )
        cycles = front.latency + lag.beats + lag.cycles + back.latency + self.fifo.latency
        self.latency = Lag(lines=lag.lines, cycles=cycles)

        wiring.connect(m, wiring.flipped(self.i), front.i)
        if config.wrapping.line_scan:
            m.d.comb += front.i.payload.first.eq(only_first_start(m, front, self.i.payload.first))
        if config.source_cannot_wait:
            m.d.comb += front.end_of_frame.eq(self.end_of_frame)
        if config.queue_depth:
            m.submodules.queue = queue = CorrectionQueue(
                format, result_layout, config.queue_depth, takes_darks=config.defect_table > 0
            )
            wiring.connect(m, back.o, queue.i)
            wiring.connect(m, wiring.flipped(self.queue), queue.port)
            m.d.comb += queue.drained.eq(back.drained)
        wiring.connect(m, back.o, self.fifo.i)
        wiring.connect(m, self.fifo.o, wiring.flipped(self.o))
        m.d.comb += [front.options[n].eq(getattr(self, n)) for n, _ in front.options.shape()]
        m.d.comb += [
            front.frame_width.eq(self.frame_width),
            front.frame_height.eq(self.frame_height),
            front.not_almost_full.eq(self.fifo.not_almost_full),
            front.drained.eq(_pulse_later(m, back.drained, self.recovery_cycles)),
            back.started.eq(front.started),
            back.whole.eq(front.whole),
            self.stream_error.eq(front.stream_error),
            self.size_error.eq(front.size_error),
            self.changed_count.eq(back.changed_count),
            self.frame_done.eq(back.counted),
        ]

    def _add_datapath(self, m: Module, front: Sequencer, back: Collector) -> Lag:
        format, beat = self.config.format, front.o.payload
        pipeline = Pipeline(
            format,
            valid=front.o.valid,
            last=beat.last,
            active=beat.active,
            stride=self.config.stride,
        )
        inner, stale = _late_reset(m) if self._late_reset else (m, None)
        inner.submodules.datapath = pipeline
        indices = range(format.samples_per_beat)
        samples = pipeline.input((beat.data.word_select(n, format.bits) for n in indices), "sample")
        inputs = {}
        for side in self.config.filter.side_inputs:
            field, width = beat[side.name], 1 if side.is_flag else format.bits
            places = [n // format.channels for n in indices] if side.is_flag else indices
            inputs[side.name] = pipeline.input(
                (field.word_select(n, width) for n in places), side.name
            )
        if self.config.defect_table:
            port = wiring.flipped(self.table) if self.config.axi_lite else None
            started = front.started
            if self.config.wrapping.line_scan:  # a new table cannot wait for a new frame
                started = started | front.o.valid & beat.last
            known = listed(m, pipeline, self.config, started, front.sampled.frame_width, port)
            inputs[MASK.name] = stage(lambda a, b: a | b, inputs[MASK.name], known, name="mask")
        options: dict[str, Value] = {name: front.sampled[name] for name, _ in front.options.shape()}
        padding = pipeline.input([beat.padding], "padding")
        frame = Frame(
            Graph(pipeline, inner),
            self.config,
            samples=samples,
            inputs=inputs,
            options=options,
            started=front.started,
            whole=front.whole,
            core=self,
        )
        result = self._scheduled(frame, padding)
        with m.If(back.settled):
            m.d.sync += [getattr(self, name).eq(total) for name, total in frame.counts.items()]
        if "freeze" in options:
            m.d.comb += [getattr(self, f"kept_{n}").eq(value) for n, value in frame.state.items()]
        if "bypass" in options:
            result = stage(
                lambda new, old: Mux(options["bypass"], old, new), result, samples, name="bypassed"
            )
        # The frame is not out until every sum over it has settled.
        sums = [term.later(max(settling - 2, 0)) for term, settling in frame.sums]
        result = result.at(common_lag([result, *sums]))
        busy_until = max((term.lag.cycles + cycles - 2 for term, cycles in frame.busy), default=0)
        #: For how many cycles after a frame is out the core still works on its measurements.
        self.recovery_cycles = max(busy_until - result.lag.cycles, 0)
        valid = pipeline.valid(result.lag.cycles)
        marks = stage(
            lambda new, old, active: valid & active & (new != old),
            *(result, samples, pipeline.active),
            name="changed",
        )
        changed = sum_of_parts(marks).later(bool(self._marks))
        if changed.lag != marks.lag:
            # The adders have no reset, so they may still hold a beat from before one.
            summed = pipeline.valid(changed.lag.cycles)
            changed = stage(lambda n: Mux(summed, n, 0), changed, name="changed")

        lag = changed.lag._replace(cycles=changed.lag.cycles - 1)
        m.d.comb += [
            back.i.valid.eq(pipeline.valid(lag.cycles)),
            back.i.payload.data.eq(Cat(result.at(lag).parts)),
            back.i.payload.last.eq(pipeline.last_at(lag).parts[0]),
            back.i.payload.active.eq(pipeline.active.at(lag).parts[0]),
            back.i.payload.padding.eq(padding.at(lag).parts[0]),
            back.changed.eq(changed.parts[0]),
        ]
        if self._marks:
            each_sample = Cat(marks.at(lag).parts)
            pixels = range(format.pixels_per_clock)
            each_pixel = (each_sample.word_select(n, format.channels).any() for n in pixels)
            m.d.comb += back.i.payload.changed.eq(Cat(each_pixel))
        if stale is not None:
            with m.If(stale):
                m.d.comb += [back.i.valid.eq(0), back.changed.eq(0)]
        return lag

    def _scheduled(self, frame: Frame, padding: Placed) -> Placed:
        """Record the filter's datapath and build it. The input and its padding keep up with it."""
        core = importlib.import_module(f"unspeck.hw.rtl.cores.{self.config.filter.identifier}")
        result, graph = core.build(frame), frame.graph
        assert len(result) == frame.format.bits, f"the result has {len(result)} bits"
        if graph.tuning.has_lut_ram:
            padding = lines_later(frame.m, padding, result.lag.lines)
        return finish([result, frame.samples, entering(graph, padding)])[0]

    def elaborate(self, platform: object) -> Module:
        return self._m
