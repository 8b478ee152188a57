"""The AXI4-Lite registers of a core."""

from amaranth import Cat, Const, Module, Signal, Value, unsigned
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..registers import ADDRESS_BITS, STREAM_ERRORS, Field, Register, register_map
from ..rtl.config import CoreConfig
from ..rtl.operators.arithmetic import one_hot_mux
from ..rtl.shell.defect_table import TABLE_PORT

#: As a manager sees it.
AXI_LITE = wiring.Signature(
    {
        "awaddr": Out(ADDRESS_BITS),
        "awvalid": Out(1),
        "awready": In(1),
        "wdata": Out(32),
        "wstrb": Out(4),
        "wvalid": Out(1),
        "wready": In(1),
        "bresp": In(2),
        "bvalid": In(1),
        "bready": Out(1),
        "araddr": Out(ADDRESS_BITS),
        "arvalid": Out(1),
        "arready": In(1),
        "rdata": In(32),
        "rresp": In(2),
        "rvalid": In(1),
        "rready": Out(1),
    }
)


class RegisterBank(wiring.Component):
    """Holds `register_map(config)`, and has a member for each port of the core that it serves.

    Every output comes from a register, and every access is answered OKAY: an unused address reads
    as zero and ignores writes.
    """

    def __init__(self, config: CoreConfig) -> None:
        self._map = register_map(config)
        self._fields = {field.name: field for register in self._map for field in register.fields}
        self._controls = ("frame_width", "frame_height", "bypass", *config.port_widths)
        self._controls += ("store_base",) * config.has_store
        controls = (self._fields[name] for name in self._controls)
        super().__init__(
            {
                "bus": In(AXI_LITE),
                **{field.name: Out(field.bits, init=field.reset) for field in controls},
                "stream_error": In(4),
                "size_error": In(1),
                "changed_count": In(32),
                "frame_done": In(1),
                **({"table": Out(TABLE_PORT)} if config.defect_table else {}),
                **({"flush": Out(1), "store_error": In(1)} if config.has_store else {}),
            }
        )

    def _counter(self, m: Module, event: Value, name: str) -> Signal:
        """32 bits in two halves that change together, so that any read is a true count."""
        count = Signal(unsigned(32), name=name)
        stepping = Signal()
        low_is_full = Signal()
        m.d.sync += stepping.eq(event)
        with m.If(stepping):
            m.d.sync += [count[:16].eq(count[:16] + 1), low_is_full.eq(count[:16] == 0xFFFE)]
            with m.If(low_is_full):
                m.d.sync += count[16:].eq(count[16:] + 1)
        return count

    def _drive_table(self, m: Module, accept: Value) -> None:
        bus, table, offsets = self.bus, self.table, {r.name: r.offset for r in self._map}
        control, entry = (
            accept & (bus.awaddr[2:] == offsets[name] >> 2)
            for name in ("defect_control", "defect_entry")
        )
        m.d.sync += [
            table.begin.eq(control & bus.wstrb[0] & bus.wdata[0]),
            table.commit.eq(control & bus.wstrb[0] & bus.wdata[1]),
            table.add.eq(entry),
            table.entry.eq(bus.wdata),
        ]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = self.bus
        values: dict[str, Value] = {
            "size_error": self.size_error,
            "changed_count": self.changed_count,
            "frame_count": self._counter(m, self.frame_done, "frame_count"),
            "error_count": self._counter(m, self.stream_error.any(), "error_count"),
        }
        events = {**dict(zip(STREAM_ERRORS, self.stream_error)), "frame_done": self.frame_done}

        # Address and data hold still until they are taken, so they are decoded a cycle before.
        accept = bus.awvalid & bus.wvalid & ~bus.awready & ~bus.bvalid
        if "table" in self.signature.members:
            accept &= ~self.table.busy
            values |= {"pending": self.table.pending, "refused": self.table.refused}
            self._drive_table(m, accept)
        if "flush" in self.signature.members:
            events["store_error"] = self.store_error
            control = next(r.offset for r in self._map if r.name == "control")
            chosen = accept & (bus.awaddr[2:] == control >> 2) & bus.wstrb[0]
            m.d.sync += self.flush.eq(chosen & bus.wdata[self._fields["flush"].low])
        m.d.comb += bus.wready.eq(bus.awready)
        m.d.sync += [bus.awready.eq(accept), bus.bvalid.eq(bus.awready | bus.bvalid & ~bus.bready)]

        def store(register: Register, field: Field) -> Signal:
            stored = Signal(field.bits, init=field.reset, name=f"stored_{field.name}")
            chosen = Signal(name=f"writing_{field.name}")
            m.d.sync += chosen.eq(accept & (bus.awaddr[2:] == register.offset >> 2))
            for n, place in enumerate(range(field.low, field.low + field.bits)):
                written = chosen & bus.wstrb[place // 8]
                if field.access == "w1c":
                    cleared = written & bus.wdata[place]
                    m.d.sync += stored[n].eq(events[field.name] | stored[n] & ~cleared)
                else:
                    with m.If(written):
                        m.d.sync += stored[n].eq(bus.wdata[place])
            return stored

        words, selects = [], []
        for register in self._map:
            word = Signal(32, name=f"word_{register.name}")
            for field in register.fields:
                if field.access in ("rw", "w1c"):
                    values[field.name] = store(register, field)
                value = values.get(field.name, Const(field.reset, field.bits))
                m.d.comb += word[field.low : field.low + field.bits].eq(value)
            words.append(word)
            selects.append(bus.araddr[2:] == register.offset >> 2)
        with m.If(~values["hold"]):
            m.d.sync += [getattr(self, name).eq(values[name]) for name in self._controls]

        reading = Signal(len(selects))
        m.d.sync += [
            reading.eq(Cat(selects)),
            bus.arready.eq(bus.arvalid & ~bus.arready & ~bus.rvalid),
            bus.rvalid.eq(bus.arready | bus.rvalid & ~bus.rready),
        ]
        with m.If(bus.arready):
            m.d.sync += bus.rdata.eq(one_hot_mux(list(reading), words))
        return m
