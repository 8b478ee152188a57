"""A core behind AXI4-Stream Video ports."""

from amaranth import ClockDomain, Module, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..rtl.config import CoreConfig
from .axi_lite import RegisterBank
from .whole_core import whole_core


def tdata_bits(config: CoreConfig) -> int:
    """A beat, padded to whole bytes."""
    return -(-config.format.beat_bits // 8) * 8


def stream_prefixes(config: CoreConfig) -> dict[str, str]:
    """Each stream of the core, and how its ports' names start."""
    sides = () if config.has_store else config.filter.neighbours
    return {"i": "s_axis", **{side.name: f"s_axis_{side.name}" for side in sides}, "o": "m_axis"}


class AxiCore(wiring.Component):
    """The module that `unspeck verilog` exports. It makes its own clock domain from `aclk`."""

    def __init__(self, config: CoreConfig) -> None:
        self.core = core = whole_core(config)
        self._registers = RegisterBank(config) if config.axi_lite else None
        self._controls: tuple[str, ...] = ("frame_width", "frame_height", *core.option_widths)
        self._status: tuple[str, ...] = ("stream_error", "size_error", "changed_count")
        self._flags = [side.name for side in config.filter.side_inputs if side.is_flag]
        if config.has_store:
            self._controls += ("store_base", "flush")
            self._status += ("store_error",)

        members = {"aclk": In(1), "aresetn": In(1)}
        for name, prefix in stream_prefixes(config).items():
            forward, backward = (Out, In) if name == "o" else (In, Out)
            members[f"{prefix}_tdata"] = forward(tdata_bits(config))
            members[f"{prefix}_tvalid"] = forward(1)
            members[f"{prefix}_tready"] = backward(1)
            members[f"{prefix}_tuser"] = forward(1)
            members[f"{prefix}_tlast"] = forward(1)
            if name == "i" and config.mask_in_tuser:
                members["s_axis_tuser"] = In(1 + config.format.pixels_per_clock)
            elif name == "i":
                members |= {f"s_axis_{flag}": In(config.side_widths[flag]) for flag in self._flags}
        if config.has_store:
            members |= {f"m_axi_{n}": each for n, each in core.memory.signature.members.items()}
        if self._registers is None:
            members |= {name: core.signature.members[name] for name in self._controls}
        else:
            bus = self._registers.bus.signature.members
            members |= {f"s_axi_{name}": member for name, member in bus.items()}
        super().__init__(members | {name: core.signature.members[name] for name in self._status})

    def _connect_bus(self, m: Module, prefix: str, bus: wiring.PureInterface) -> None:
        for name, member in bus.signature.members.items():
            outer, inner = getattr(self, f"{prefix}_{name}"), getattr(bus, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)

    def elaborate(self, platform: object) -> Module:
        m = self._connected()
        if self.core.config.filter.neighbours:
            self._reset_from_register(m)
        return m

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
                if member.flow == Out and name.endswith(("valid", "ready", *self._status)):
                    m.d.comb += getattr(self, name).eq(0)

    def _connected(self) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True)
        m.submodules.core = core = self.core
        m.d.comb += [
            domain.clk.eq(self.aclk),
            domain.rst.eq(~self.aresetn),
            core.i.payload.data.eq(self.s_axis_tdata),
            core.i.payload.first.eq(self.s_axis_tuser),
            core.i.payload.last.eq(self.s_axis_tlast),
            core.i.valid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(core.i.ready),
            self.m_axis_tdata.eq(core.o.payload.data),
            self.m_axis_tuser.eq(core.o.payload.first),
            self.m_axis_tlast.eq(core.o.payload.last),
            self.m_axis_tvalid.eq(core.o.valid),
            core.o.ready.eq(self.m_axis_tready),
        ]
        for name, prefix in list(stream_prefixes(core.config).items())[1:-1]:
            side = getattr(core, name)
            ports = {"tdata": side.p.data, "tuser": side.p.first, "tlast": side.p.last}
            for port, inner in (ports | {"tvalid": side.valid}).items():
                m.d.comb += inner.eq(getattr(self, f"{prefix}_{port}"))
            m.d.comb += getattr(self, f"{prefix}_tready").eq(side.ready)
        if core.config.has_store:
            self._connect_bus(m, "m_axi", core.memory)
        for name in self._flags:
            port = getattr(self, f"s_axis_{name}", self.s_axis_tuser[1:])
            m.d.comb += core.i.payload[name].eq(port)
        m.d.comb += [getattr(self, name).eq(getattr(core, name)) for name in self._status]

        if self._registers is None:
            m.d.comb += [getattr(core, name).eq(getattr(self, name)) for name in self._controls]
            return m
        m.submodules.registers = registers = self._registers
        self._connect_bus(m, "s_axi", registers.bus)
        m.d.comb += [getattr(core, name).eq(getattr(registers, name)) for name in self._controls]
        for name in (*self._status, "frame_done"):
            m.d.comb += getattr(registers, name).eq(getattr(core, name))
        if core.config.defect_table:
            wiring.connect(m, registers.table, core.table)
        return m
