"""What every interface has: the clock, the core, and its controls as ports or as registers."""

from typing import Any

from amaranth import ClockDomain, Const, DomainRenamer, Module, ResetSignal, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.cdc import ResetSynchronizer
from amaranth.lib.wiring import In, Member, Out

from ..constraints import CROSSING
from ..registers import register_map
from ..rtl.camera.crop import Crop
from ..rtl.camera.receiver import ClockCrossing, Gate, source_layout
from ..rtl.camera.unpack import Unpacker
from ..rtl.config import CoreConfig
from ..rtl.shell.buffers import SkidBuffer
from ..rtl.shell.core import Core
from ..rtl.shell.multi_stream_core import CoreWrapper, MultiStreamCore
from ..rtl.store.stored_core import StoredCore
from .axi_lite import RegisterBank, RegisterCrossing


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


def whole_core(config: CoreConfig) -> Core | CoreWrapper:
    if config.has_store:
        return StoredCore(config)
    return MultiStreamCore(config) if config.filter.neighbours else Core(config)


class Top(wiring.Component):
    """The module that `unspeck verilog` exports. It makes its own clock domain from `aclk`.

    A subclass gives the ports that carry video, and joins them to the core in `connect_video`.

    Attributes
    ----------
    latency_cycles, latency_lines
        From port to port.
    remarks
        Lines for the Verilog's header.
    """

    def __init__(
        self, core: Core | CoreWrapper, video: dict[str, Member], *, registers: bool = True
    ) -> None:
        """Without `registers`, all that AXI4-Lite would drive or watch in the core is a port."""
        self.core, self.config = core, (config := core.config)
        self.latency_lines, self.latency_cycles = core.latency.lines, core.latency.cycles
        self.remarks: list[str] = []
        self._registers = RegisterBank(config) if config.axi_lite and registers else None
        controls = ["frame_width", "frame_height", *core.option_widths]
        self._status = ["stream_error", "size_error", *config.counts]
        self._status += ["list_full"] * bool(config.learnt_entries)
        self._buses: dict[str, wiring.PureInterface] = {}
        if config.has_store:
            controls += ["store_base", "flush"]
            self._status.append("store_error")
            self._buses["m_axi"] = core.memory
        self._controls = {name: core.signature.members[name] for name in controls}
        if config.wrapping.crop:
            self._controls |= dict.fromkeys(("crop_left", "crop_top"), In(16))
        if self._registers is not None:
            self._crossing = RegisterCrossing() if config.wrapping.register_clock else None
            self._buses["s_axi"] = self._crossing.outer if self._crossing else self._registers.bus
            video = video | (
                {"s_axi_aclk": In(1), "s_axi_aresetn": In(1)} if self._crossing else {}
            )
        elif config.axi_lite:
            self._status += ["frame_done", *(f"kept_{each.name}" for each in config.state)]
            self._buses |= {"table": core.table} if config.defect_table else {}
            self._buses |= {"learnt": core.learnt} if config.learnt_entries else {}

        members = {"aclk": In(1), "aresetn": In(1), **video}
        for prefix, bus in self._buses.items():
            members |= {f"{prefix}_{name}": each for name, each in bus.signature.members.items()}
        members |= self._controls if self._registers is None else {}
        members |= {name: core.signature.members[name] for name in self._status}
        members |= {"overflow": Out(1)} if config.source_cannot_wait else {}
        super().__init__(members | ({} if self._registers is None else {"irq": Out(1)}))

    def connect_video(self, m: Module, controls: dict[str, Value]) -> Value | None:
        """Returns what is high when a pixel is lost, if any can be. It may replace `controls`."""
        raise NotImplementedError

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True)
        m.submodules.core = core = self.core
        m.d.comb += [domain.clk.eq(self.aclk), domain.rst.eq(~self.aresetn)]
        holder = self if self._registers is None else self._registers
        controls = {name: getattr(holder, name) for name in self._controls}
        lost = self.connect_video(m, controls)
        m.d.comb += [getattr(core, n).eq(v) for n, v in controls.items() if hasattr(core, n)]
        m.d.comb += [getattr(self, name).eq(getattr(core, name)) for name in self._status]
        for prefix, bus in self._buses.items():
            for name, member in bus.signature.members.items():
                outer, inner = getattr(self, f"{prefix}_{name}"), getattr(bus, name)
                m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        if self._registers is not None:
            self._connect_registers(m, self._registers, lost)
        elif lost is not None:
            m.d.sync += self.overflow.eq(self.overflow | lost)
        if self.config.filter.neighbours:
            self._reset_from_register(m)
        return m

    def _connect_registers(self, m: Module, registers: RegisterBank, lost: Value | None) -> None:
        m.submodules.registers = registers
        m.d.comb += self.irq.eq((self._crossing or registers).irq)
        if self._crossing:
            m.domains.bus = domain = ClockDomain(local=True)
            m.submodules[f"{CROSSING}_bus"] = self._crossing
            m.d.comb += [domain.clk.eq(self.s_axi_aclk), domain.rst.eq(~self.s_axi_aresetn)]
            m.d.comb += self._crossing.inner_irq.eq(registers.irq)
            wiring.connect(m, self._crossing.inner, registers.bus)
        for name in registers.watched:
            given = lost if name == "overflow" else getattr(self.core, name)
            m.d.comb += getattr(registers, name).eq(given)
        for name in ("table", "queue", "learnt"):
            if name in registers.signature.members:
                wiring.connect(m, getattr(registers, name), getattr(self.core, name))
        if lost is not None:
            fields = (field for each in register_map(self.config) for field in each.fields)
            place = next(field.low for field in fields if field.name == "overflow")
            m.d.comb += self.overflow.eq(registers.status[place])

    def _reset_from_register(self, m: Module) -> None:
        """The port cannot reach all of a core that fills a chip in one cycle.

        So the core is reset a cycle late, and until then its ports say nothing.
        """
        m.domains.port = domain = ClockDomain(local=True, reset_less=True)
        pending = Signal(init=1, name="port_reset")
        m.d.port += pending.eq(~self.aresetn)
        m.d.comb += [domain.clk.eq(self.aclk), ResetSignal().eq(pending)]
        with m.If(pending):
            for name, member in self.signature.members.items():
                if member.flow == Out and name.endswith(("valid", "ready", "irq", *self._status)):
                    m.d.comb += getattr(self, name).eq(0)
