"""A core behind vsync, hsync and de, as a sensor or an ISP has them."""

from amaranth import Cat, DomainRenamer, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Member, Out
from amaranth.utils import ceil_log2

from unspeck.base.errors import InputError

from ..rtl.camera.crop import Crop
from ..rtl.camera.receiver import Gate, LineJoiner, SyncDecoder
from ..rtl.camera.retimer import DEPTH, SLOT, Pacer, Retimer
from ..rtl.config import MIN_SIZE, CoreConfig
from ..rtl.shell.core import Core
from ..rtl.wrapping import SYNCS
from .axi_stream import blanking_remark, connect_output, output_ports
from .top import (
    Top,
    add_source_domain,
    connect_input,
    cropped,
    feed,
    gated,
    input_bits,
    input_remarks,
)

#: What pacing and retiming add to the latency that the core has by itself.
_FORWARDING_CYCLES = 3
#: The beats that can enter while the blanking before an overdue line is cut short. That takes a
#: slot for each edge, and the memory of edges may be three quarters full.
_HURRYING_BEATS = (3 * DEPTH // 4 + 8) * SLOT


def _input_ports(config: CoreConfig) -> dict[str, Member]:
    if config.mask_in_tuser or config.wrapping.free_running:
        given = "mask_in_tuser" if config.mask_in_tuser else "free_running"
        raise InputError(f"{given} is for an AXI input; leave it out")
    clock = {"vid_in_clk": In(1)} if config.wrapping.input_clock else {}
    return (
        clock
        | {f"vid_in_{name}": In(1) for name in SYNCS}
        | {"vid_in_data": In(input_bits(config))}
    )


def _decoded(m: Module, top: Top, domain: str = "sync") -> SyncDecoder:
    wrapping = top.config.wrapping
    decoder = SyncDecoder(input_bits(top.config), wrapping.line_scan)
    m.submodules.decoder = DomainRenamer(domain)(decoder)
    for name in SYNCS:
        pin = getattr(top, f"vid_in_{name}")
        m.d.comb += getattr(decoder, name).eq(~pin if name in wrapping.inverted else pin)
    m.d.comb += decoder.data.eq(top.vid_in_data)
    return decoder


class VideoToAxiCore(Top):
    def __init__(self, config: CoreConfig) -> None:
        super().__init__(Core(config), _input_ports(config) | output_ports(config))
        self.latency_cycles += SyncDecoder.latency + Gate.latency
        self.latency_cycles += LineJoiner.latency * config.wrapping.gaps
        self.remarks += input_remarks(config) + blanking_remark(self)

    def connect_video(self, m: Module, controls: dict[str, Value]) -> Value | None:
        domain = add_source_domain(m, getattr(self, "vid_in_clk", None))
        decoder = _decoded(m, self, domain)
        beats, ended = decoder.o, 0 if self.config.wrapping.line_scan else decoder.ended
        if self.config.wrapping.gaps:
            joiner = LineJoiner(beats.payload.shape())
            m.submodules.joiner = DomainRenamer(domain)(joiner)
            wiring.connect(m, beats, joiner.i)
            m.d.comb += [joiner.syncs.eq(decoder.syncs), joiner.frame_ends.eq(ended)]
            beats, ended = joiner.o, joiner.ended
        gate = gated(m, beats, ended, domain)
        connect_output(m, self)
        return connect_input(m, gate.o, gate.lost, self.core, controls)


class VideoCore(Top):
    """The output is the input's raster, a line later than the core alone would make it.

    A line's last results need the next line's first pixels to push them out of the datapath. So
    each line waits in the core's FIFO for that, and then leaves in one piece.
    """

    def __init__(self, config: CoreConfig) -> None:
        format, wrapping = config.format, config.wrapping
        for name in ("line_scan", "packing", "input_clock"):
            if getattr(wrapping, name):
                raise InputError(f"{name} leaves no steady raster; give interface video-to-axi")
        lines = config.vertical_radius + 1
        # A line period that jitters by two cycles either way never cuts the blanking short.
        tolerance = 1 << ceil_log2(4 * lines + 4)
        core = Core(config, spare_beats=format.beats_per_line + tolerance + _HURRYING_BEATS)
        assert core.latency.lines + 1 == lines
        cycles = Gate.latency + core.latency.cycles + _FORWARDING_CYCLES
        self._retimer = Retimer(core.o.payload.shape(), lines=lines)
        self._pacer = Pacer(tolerance)
        ports = {f"vid_out_{name}": Out(1) for name in SYNCS} | {
            "vid_out_data": Out(format.beat_bits)
        }
        ports |= {"vid_out_changed": Out(format.pixels_per_clock)} if wrapping.mark_changed else {}
        super().__init__(core, _input_ports(config) | ports)
        cycles += SyncDecoder.latency + Crop.latency * wrapping.crop
        self.latency_lines, self.latency_cycles = lines, cycles
        cycles += core.recovery_cycles
        self.remarks += [
            "Lines count with their blanking",
            f"Least blanking: {lines} lines and {cycles} cycles between frames",
        ]
        if (narrowest := core.trailing_beats * format.pixels_per_clock) > MIN_SIZE:
            self.remarks.append(f"A frame must be at least {narrowest} wide")

    def connect_video(self, m: Module, controls: dict[str, Value]) -> Value:
        decoder, core, wrapping = _decoded(m, self), self.core, self.config.wrapping
        beats, syncs, ended = decoder.o, decoder.syncs, decoder.ended
        if wrapping.crop:
            beats, others = cropped(m, beats, self.config, controls), Cat(syncs[:2], ended)
            m.d.comb += beats.ready.eq(1)
            for _ in range(Crop.latency):
                earlier, others = others, Signal(3, name="beside_crop")
                m.d.sync += others.eq(earlier)
            syncs, ended = Cat(others[:2], beats.valid), others[2]
        gate = gated(m, beats, ended)
        feed(m, gate.o, core)
        m.submodules.retimer = retimer = self._retimer
        m.d.comb += [
            retimer.syncs.eq(syncs),
            retimer.starts_frame.eq(beats.valid & beats.payload.first),
            retimer.i.valid.eq(core.o.valid),
            retimer.i.payload.eq(core.o.payload),
            core.o.ready.eq(retimer.i.ready),
            self.vid_out_data.eq(retimer.o.data),
        ]
        self._connect_pacer(m)
        for name, level in zip(SYNCS, retimer.syncs_out):
            m.d.comb += getattr(self, f"vid_out_{name}").eq(level ^ (name in wrapping.inverted))
        if wrapping.mark_changed:
            m.d.comb += self.vid_out_changed.eq(retimer.o.changed)
        return gate.lost | retimer.lost

    def _connect_pacer(self, m: Module) -> None:
        m.submodules.pacer = pacer = self._pacer
        core, retimer, delay = self.core, self._retimer, self._retimer.delay
        stored = core.fifo.i
        m.d.sync += [
            pacer.frame_enters.eq(retimer.starts_frame),
            pacer.beat_enters.eq(core.i.valid & core.i.ready),
            pacer.is_broken.eq(core.stream_error.any()),
        ]
        m.d.comb += [
            pacer.first_is_stored.eq(stored.valid & stored.payload.first),
            pacer.last_is_stored.eq(stored.valid & stored.payload.last),
            pacer.is_backed_up.eq(~core.fifo.not_almost_full),
            pacer.frame_done.eq(core.frame_done),
            pacer.is_dropped.eq(core.size_error),
            pacer.is_behind.eq(retimer.is_behind),
            pacer.is_far_behind.eq(retimer.is_far_behind),
            pacer.is_held.eq(delay.is_held),
            pacer.line_starts.eq(delay.line_starts),
            pacer.is_crowded.eq(delay.is_crowded),
            delay.wait.eq(pacer.wait),
            delay.hurry.eq(pacer.hurry),
        ]
