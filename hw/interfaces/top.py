"""What every interface has: the clock, the core, and its controls as ports or as registers."""

from amaranth import ClockDomain, Module, ResetSignal, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Member, Out

from ..registers import register_map
from ..rtl.config import CoreConfig
from ..rtl.shell.core import Core
from ..rtl.shell.core_wrapper import CoreWrapper
from ..rtl.shell.multi_stream_core import MultiStreamCore
from ..rtl.store.stored_core import StoredCore
from .axi_lite import RegisterBank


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
            self._buses["s_axi"] = self._registers.bus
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
        m.d.comb += self.irq.eq(registers.irq)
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
