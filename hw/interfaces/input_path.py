"""The blocks between a source's ports and the core, as the options ask for them."""

from typing import Any

from amaranth import ClockDomain, Const, DomainRenamer, Module, ResetSignal, Value
from amaranth.lib import data, wiring
from amaranth.lib.cdc import ResetSynchronizer

from ..constraints import CROSSING
from ..rtl.camera.beats import source_layout
from ..rtl.camera.clock_crossing import ClockCrossing
from ..rtl.camera.crop import Crop
from ..rtl.camera.gate import Gate
from ..rtl.camera.unpack import Unpacker
from ..rtl.config import CoreConfig
from ..rtl.shell.skid_buffer import SkidBuffer


def input_bits(config: CoreConfig) -> int:
    format = config.format
    return 8 * format.pixels_per_clock if config.wrapping.packing else format.beat_bits


def input_layout(config: CoreConfig, has_mask: bool) -> data.StructLayout:
    return source_layout(input_bits(config), config.format.pixels_per_clock * has_mask)


def add_source_domain(m: Module, clock: Value | None) -> str:
    """The domain of the input's ports. If it has its own clock, `aresetn` resets it too."""
    if clock is None:
        return "sync"
    m.domains.source = domain = ClockDomain(local=True)
    m.d.comb += domain.clk.eq(clock)
    m.submodules[f"{CROSSING}_reset_cdc"] = ResetSynchronizer(ResetSignal(), domain="source")
    return "source"


def gated(m: Module, beats: Any, ended: Value, domain: str = "sync") -> Gate:
    gate = Gate(beats.payload.shape())
    m.submodules.gate = DomainRenamer(domain)(gate)
    m.d.comb += [
        gate.i.valid.eq(beats.valid),
        gate.i.payload.eq(beats.payload),
        gate.ended.eq(ended),
    ]
    return gate


def _through(m: Module, beats: Any, name: str, block: Any) -> Any:
    m.submodules[name] = block
    m.d.comb += [block.i.valid.eq(beats.valid), block.i.payload.eq(beats.payload)]
    if not isinstance(beats.ready, Const):
        m.d.comb += beats.ready.eq(block.i.ready)
    return block.o


def _buffered(m: Module, beats: Any, name: str) -> Any:
    return _through(m, beats, f"{name}_buffer", SkidBuffer(beats.payload.shape()))


def cropped(m: Module, beats: Any, config: CoreConfig, controls: dict[str, Value]) -> Any:
    """The core is given the size that the crop has sampled."""
    crop = Crop(beats.payload.shape(), config.format, config.wrapping.line_scan)
    for name in ("crop_left", "crop_top", "frame_width", "frame_height"):
        m.d.comb += getattr(crop, name).eq(controls[name])
    controls.update(frame_width=crop.width, frame_height=crop.height)
    return _through(m, beats, "crop", crop)


def feed(m: Module, beats: Any, core: wiring.Component) -> None:
    is_end = beats.payload.end if core.config.source_cannot_wait else Const(0)
    shared = beats.payload.shape().members.keys() & core.i.payload.shape().members.keys()
    m.d.comb += [core.i.payload[name].eq(beats.payload[name]) for name in sorted(shared)]
    m.d.comb += [core.i.valid.eq(beats.valid & ~is_end), beats.ready.eq(core.i.ready)]
    if core.config.source_cannot_wait:
        m.d.comb += core.end_of_frame.eq(beats.valid & is_end & core.i.ready)


def connect_input(
    m: Module, beats: Any, lost: Value | None, core: wiring.Component, controls: dict[str, Value]
) -> Value | None:
    """Take a stream in the source's domain to the core. Returns `lost`, in the core's domain."""
    config, wrapping = core.config, core.config.wrapping
    if wrapping.input_clock:
        crossing = ClockCrossing(beats.payload.shape())
        beats = _buffered(m, _through(m, beats, CROSSING, crossing), "crossing")
        if lost is not None:
            m.d.comb += crossing.lost.eq(lost)
            lost = crossing.was_lost
    if wrapping.packing:
        unpacker = Unpacker(config.format.bits, config.format.pixels_per_clock)
        beats = _through(m, _buffered(m, beats, "packed"), "unpacker", unpacker)
        beats = _buffered(m, beats, "unpacked")
    if wrapping.crop:
        beats = _buffered(m, cropped(m, beats, config, controls), "crop")
    feed(m, beats, core)
    return lost


def input_remarks(config: CoreConfig) -> list[str]:
    wrapping = config.wrapping
    if wrapping.input_clock or wrapping.packing or wrapping.crop:
        return ["The latency leaves out the few cycles that the input takes to reach the core"]
    return []
