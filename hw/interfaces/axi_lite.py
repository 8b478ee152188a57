"""The AXI4-Lite registers of a core."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, unsigned
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ..registers import ADDRESS_BITS, STREAM_ERRORS, Field, Register, register_map
from ..rtl.config import CoreConfig
from ..rtl.defect_entries import LEARNT_PORT
from ..rtl.operators.arithmetic import one_hot_mux
from ..rtl.shell.collector import QUEUE_PORT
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
        own = {"hold", *(name for name in self._fields if name.startswith("on_"))}
        writable = [field for field in self._fields.values() if field.access == "rw"]
        #: The members that hold a value for the core, and those that are shown what it gives.
        self.controls = [field.name for field in writable if field.name not in own]
        self._shown = ["size_error", *config.counts, *(f"kept_{s.name}" for s in config.state)]
        self._shown += ["list_full"] * bool(config.learnt_entries)
        self._events = [n for n in ("frame_done", "store_error", "overflow") if n in self._fields]
        self.watched = ["stream_error", *self._shown, *self._events]
        super().__init__(
            {
                "bus": In(AXI_LITE),
                "irq": Out(1),
                "status": Out(32),
                **{n: Out(self._fields[n].bits, init=self._fields[n].reset) for n in self.controls},
                **{name: In(self._fields[name].bits) for name in self._shown + self._events},
                "stream_error": In(4),
                **({"table": Out(TABLE_PORT)} if config.defect_table else {}),
                **({"queue": Out(QUEUE_PORT)} if config.queue_depth else {}),
                **({"learnt": Out(LEARNT_PORT)} if config.learnt_entries else {}),
                **({"flush": Out(1)} if config.has_store else {}),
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

    def _is_written(self, accept: Value, name: str) -> Value:
        """Whether a write goes to a write-only field, and sets it if it is one bit."""
        bus, field = self.bus, self._fields[name]
        register = next(each for each in self._map if field in each.fields)
        chosen = accept & (bus.awaddr[2:] == register.offset >> 2)
        return chosen & bus.wstrb[0] & bus.wdata[field.low] if field.bits == 1 else chosen

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = self.bus
        values: dict[str, Value] = {name: getattr(self, name) for name in self._shown}
        values["frame_count"] = self._counter(m, self.frame_done, "frame_count")
        values["error_count"] = self._counter(m, self.stream_error.any(), "error_count")
        events = dict(zip(STREAM_ERRORS, self.stream_error))
        events |= {name: getattr(self, name) for name in self._events}

        # Address and data hold still until they are taken, so they are decoded a cycle before.
        accept = bus.awvalid & bus.wvalid & ~bus.awready & ~bus.bvalid
        pulses: dict[str, Value] = {}
        if "table" in self.signature.members:
            table = self.table
            accept &= ~table.busy
            values |= {"pending": table.pending, "refused": table.refused}
            pulses |= {"begin": table.begin, "commit": table.commit, "defect_entry": table.add}
            m.d.sync += table.entry.eq(bus.wdata)
        if "queue" in self.signature.members:
            values |= {n: getattr(self.queue, n) for n in ("x", "y", "dropped", "capturing")}
            events["captured"], pulses["capture"] = self.queue.captured, self.queue.capture
            pulses |= {"capture_dark": self.queue.dark} if "capture_dark" in self._fields else {}
        is_fetching = Const(0)
        if "learnt" in self.signature.members:
            learnt, is_fetching = self.learnt, self.learnt.busy
            accept &= ~learnt.busy
            values |= {"learnt_entry": learnt.oldest, "entries": learnt.length}
            pulses |= {"pause": learnt.begin, "replace": learnt.commit, "resume": learnt.end}
            pulses["learnt_load"] = learnt.add
            m.d.sync += learnt.entry.eq(bus.wdata)
        if "flush" in self.signature.members:
            pulses["flush"] = self.flush
        m.d.sync += [pulse.eq(self._is_written(accept, name)) for name, pulse in pulses.items()]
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

        words, selects = {}, []
        for register in self._map:
            word = Signal(32, name=f"word_{register.name}")
            for field in register.fields:
                if field.access in ("rw", "w1c"):
                    values[field.name] = store(register, field)
                value = values.get(field.name, Const(field.reset, field.bits))
                m.d.comb += word[field.low : field.low + field.bits].eq(value)
            words[register.name] = word
            selects.append(bus.araddr[2:] == register.offset >> 2)
        if "store_base" in values:  # its lowest bit tells a written 0 from no address at all
            is_given = Signal(name="store_base_given")
            m.d.sync += is_given.eq(is_given | self._is_written(bus.awready, "store_base"))
            values["store_base"] |= is_given
        with m.If(~values["hold"]):
            m.d.sync += [getattr(self, name).eq(values[name]) for name in self.controls]
        m.d.comb += self.status.eq(words["status"])
        m.d.sync += self.irq.eq((words["status"] & words["interrupts"]).any())

        # A read of the queue leaves the next entry a cycle more to come up.
        reading = Signal(len(selects))
        popped = Signal()
        m.d.sync += [
            reading.eq(Cat(selects)),
            bus.arready.eq(bus.arvalid & ~bus.arready & ~bus.rvalid & ~popped & ~is_fetching),
            bus.rvalid.eq(bus.arready | bus.rvalid & ~bus.rready),
        ]
        with m.If(bus.arready):
            m.d.sync += bus.rdata.eq(one_hot_mux(list(reading), list(words.values())))
        if "queue" in self.signature.members:
            is_read = bus.arready & reading[list(words).index("correction")]
            m.d.sync += self.queue.pop.eq(is_read & self.queue.is_waiting)
            m.d.sync += popped.eq(self.queue.pop)
        if "learnt" in self.signature.members:
            m.d.sync += self.learnt.pop.eq(bus.arready & reading[list(words).index("learnt_entry")])
        return m


class RegisterCrossing(wiring.Component):
    """Carries one access at a time from `outer`, in the domain `bus`, to `inner`.

    It is a four-phase handshake. `request` holds still until it has been answered, and `answer`
    until it has been withdrawn, so only one bit of each needs a synchroniser. A reset of the core
    alone delays an access, and does not lose it.
    """

    def __init__(self) -> None:
        buses = {"outer": In(AXI_LITE), "inner": Out(AXI_LITE)}
        super().__init__(buses | {"inner_irq": In(1), "irq": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, outer, inner = Module(), self.outer, self.inner
        fields = {"is_up": 1, "is_write": 1, "address": ADDRESS_BITS, "data": 32, "strobes": 4}
        request = Signal(data.StructLayout(fields))
        answer = Signal(data.StructLayout({"is_up": 1, "irq": 1, "data": 32}))
        asked = Signal()
        answered = Signal()
        is_sent = Signal()
        m.submodules.asked_cdc = FFSynchronizer(request.is_up, asked)
        m.submodules.answered_cdc = FFSynchronizer(answer.is_up, answered, o_domain="bus")
        m.submodules.irq_cdc = FFSynchronizer(answer.irq, self.irq, o_domain="bus")

        is_write = outer.awvalid & outer.wvalid
        is_idle = ~(request.is_up | answered | outer.bvalid | outer.rvalid)
        is_done = request.is_up & answered
        m.d.comb += outer.wready.eq(outer.awready)
        m.d.bus += [
            outer.awready.eq(is_idle & is_write),
            outer.arready.eq(is_idle & ~is_write & outer.arvalid),
            outer.bvalid.eq(is_done & request.is_write | outer.bvalid & ~outer.bready),
            outer.rvalid.eq(is_done & ~request.is_write | outer.rvalid & ~outer.rready),
        ]
        with m.If(is_idle & (is_write | outer.arvalid)):
            address = Mux(is_write, outer.awaddr, outer.araddr)
            m.d.bus += request.eq(Cat(1, is_write, address, outer.wdata, outer.wstrb))
        with m.If(is_done):
            m.d.bus += [request.is_up.eq(0), outer.rdata.eq(answer.data)]

        # These registers keep the other clock's signals out of the bank's logic.
        is_due = asked & ~is_sent
        with m.If(is_due):
            m.d.sync += [inner.awaddr.eq(request.address), is_sent.eq(1)]
            m.d.sync += [inner.wdata.eq(request.data), inner.wstrb.eq(request.strobes)]
        m.d.comb += [inner.araddr.eq(inner.awaddr), inner.wvalid.eq(inner.awvalid)]
        m.d.comb += [inner.bready.eq(1), inner.rready.eq(1)]
        m.d.sync += [
            inner.awvalid.eq(is_due & request.is_write | inner.awvalid & ~inner.awready),
            inner.arvalid.eq(is_due & ~request.is_write | inner.arvalid & ~inner.arready),
            answer.irq.eq(self.inner_irq),
        ]
        with m.If(inner.bvalid | inner.rvalid):
            m.d.sync += [answer.is_up.eq(1), answer.data.eq(inner.rdata)]
        with m.If(answer.is_up & ~asked):
            m.d.sync += [answer.is_up.eq(0), is_sent.eq(0)]
        return m
