"""A core behind AXI4-Stream Video ports."""

from amaranth import Module, Value
from amaranth.lib import stream
from amaranth.lib.wiring import In, Member, Out

from unspeck.base.errors import InputError
from unspeck.model.options import MASK

from ..rtl.camera.receiver import Gate
from ..rtl.config import CoreConfig
from .top import (
    Top,
    add_source_domain,
    connect_input,
    gated,
    input_bits,
    input_layout,
    input_remarks,
    whole_core,
)

#: Beyond padding its line, a frame that is cut off keeps the core busy for this long.
ENDING_CYCLES = 3


def _padded(bits: int) -> int:
    return -(-bits // 8) * 8


def stream_prefixes(config: CoreConfig) -> dict[str, str]:
    """Each stream of the core, and how its ports' names start."""
    sides = () if config.has_store else config.filter.neighbours
    return {"i": "s_axis", **{side.name: f"s_axis_{side.name}" for side in sides}, "o": "m_axis"}


def _stream_ports(prefix: str, bits: int) -> dict[str, Member]:
    forward, backward = (Out, In) if prefix == "m_axis" else (In, Out)
    ports = {"tdata": forward(_padded(bits)), "tvalid": forward(1), "tready": backward(1)}
    ports |= {"tuser": forward(1), "tlast": forward(1)}
    return {f"{prefix}_{name}": member for name, member in ports.items()}


def output_ports(config: CoreConfig) -> dict[str, Member]:
    marks = {"m_axis_changed": Out(config.format.pixels_per_clock)}
    return _stream_ports("m_axis", config.format.beat_bits) | (
        marks if config.wrapping.mark_changed else {}
    )


def connect_output(m: Module, top: Top) -> None:
    beats = top.core.o
    m.d.comb += [
        top.m_axis_tdata.eq(beats.payload.data),
        top.m_axis_tuser.eq(beats.payload.first),
        top.m_axis_tlast.eq(beats.payload.last),
        top.m_axis_tvalid.eq(beats.valid),
        beats.ready.eq(top.m_axis_tready),
    ]
    if top.config.wrapping.mark_changed:
        m.d.comb += top.m_axis_changed.eq(beats.payload.changed)


def blanking_remark(top: Top) -> list[str]:
    """For an AXI output whose sink is always ready."""
    if top.config.filter.neighbours or top.config.wrapping.line_scan:
        return []
    lines, cycles = top.core.latency.lines, top.core.latency.cycles + top.core.recovery_cycles
    remarks = [f"Least blanking: {lines} lines and {cycles} cycles between frames"]
    after_broken = f"After a broken frame: {lines + 1} lines and {cycles + ENDING_CYCLES} cycles"
    return remarks + [after_broken] * top.config.source_cannot_wait


class AxiCore(Top):
    def __init__(self, config: CoreConfig, *, registers: bool = True) -> None:
        wrapping, lanes = config.wrapping, config.format.pixels_per_clock
        if wrapping.active_low:
            raise InputError("AXI has no syncs; leave out active_low, or give interface video")
        self._has_mask = MASK in config.filter.inputs and not wrapping.packing
        ports = {"s_axis_aclk": In(1)} if wrapping.input_clock else {}
        ports |= _stream_ports("s_axis", input_bits(config))
        if config.mask_in_tuser:
            ports["s_axis_tuser"] = In(1 + lanes)
        elif self._has_mask:
            ports["s_axis_mask"] = In(lanes)
        ports |= {"end_of_frame": In(1)} if wrapping.free_running else {}
        for prefix in list(stream_prefixes(config).values())[1:-1]:
            ports |= _stream_ports(prefix, config.format.beat_bits)
        super().__init__(whole_core(config), ports | output_ports(config), registers=registers)
        self.latency_cycles += Gate.latency * wrapping.free_running
        self.remarks += input_remarks(config) + blanking_remark(self)

    def connect_video(self, m: Module, controls: dict[str, Value]) -> Value | None:
        domain, lost = add_source_domain(m, getattr(self, "s_axis_aclk", None)), None
        beats = stream.Signature(input_layout(self.config, self._has_mask)).create(path=("input",))
        m.d.comb += [
            beats.payload.data.eq(self.s_axis_tdata),
            beats.payload.first.eq(self.s_axis_tuser),
            beats.payload.last.eq(self.s_axis_tlast),
            beats.valid.eq(self.s_axis_tvalid),
        ]
        if self._has_mask:
            m.d.comb += beats.payload.mask.eq(getattr(self, "s_axis_mask", self.s_axis_tuser[1:]))
        if self.config.wrapping.free_running:
            m.d[domain] += self.s_axis_tready.eq(1)
            m.d.comb += beats.valid.eq(self.s_axis_tvalid & self.s_axis_tready)
            gate = gated(m, beats, self.end_of_frame, domain)
            beats, lost = gate.o, gate.lost
        else:
            m.d.comb += self.s_axis_tready.eq(beats.ready)
        for name, prefix in list(stream_prefixes(self.config).items())[1:-1]:
            side = getattr(self.core, name)
            ports = {"tdata": side.p.data, "tuser": side.p.first, "tlast": side.p.last}
            for port, inner in (ports | {"tvalid": side.valid}).items():
                m.d.comb += inner.eq(getattr(self, f"{prefix}_{port}"))
            m.d.comb += getattr(self, f"{prefix}_tready").eq(side.ready)
        connect_output(m, self)
        return connect_input(m, beats, lost, self.core, controls)
