"""A core behind AXI4-Stream Video ports."""

from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .axi_lite import RegisterBank
from .rtl.config import CoreConfig
from .rtl.core import Core


def tdata_bits(config: CoreConfig) -> int:
    """A beat, padded to whole bytes."""
    return -(-config.format.beat_bits // 8) * 8


class AxiCore(wiring.Component):
    """The module that `unspeck verilog` exports. It makes its own clock domain from `aclk`."""

    def __init__(self, config: CoreConfig) -> None:
        self.core = core = Core(config)
        self._registers = RegisterBank(config) if config.axi_lite else None
        self._controls = ("frame_width", "frame_height", *core.option_widths)
        self._status = ("stream_error", "size_error", "changed_count")

        members = {"aclk": In(1), "aresetn": In(1)}
        for side, forward, backward in (("s", In, Out), ("m", Out, In)):
            members[f"{side}_axis_tdata"] = forward(tdata_bits(config))
            members[f"{side}_axis_tvalid"] = forward(1)
            members[f"{side}_axis_tready"] = backward(1)
            members[f"{side}_axis_tuser"] = forward(1)
            members[f"{side}_axis_tlast"] = forward(1)
            if side == "s":
                members |= {f"s_axis_{n}": In(bits) for n, bits in config.side_widths.items()}
        if self._registers is None:
            members |= {name: core.signature.members[name] for name in self._controls}
        else:
            bus = self._registers.bus.signature.members
            members |= {f"s_axi_{name}": member for name, member in bus.items()}
        super().__init__(members | {name: core.signature.members[name] for name in self._status})

    def elaborate(self, platform: object) -> Module:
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
        for name in core.config.side_widths:
            m.d.comb += core.i.payload[name].eq(getattr(self, f"s_axis_{name}"))
        m.d.comb += [getattr(self, name).eq(getattr(core, name)) for name in self._status]

        if self._registers is None:
            m.d.comb += [getattr(core, name).eq(getattr(self, name)) for name in self._controls]
            return m
        m.submodules.registers = registers = self._registers
        for name, member in registers.bus.signature.members.items():
            outer, inner = getattr(self, f"s_axi_{name}"), getattr(registers.bus, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        m.d.comb += [getattr(core, name).eq(getattr(registers, name)) for name in self._controls]
        for name in (*self._status, "frame_done"):
            m.d.comb += getattr(registers, name).eq(getattr(core, name))
        if core.config.defect_table:
            wiring.connect(m, registers.table, core.table)
        return m
