"""A core that keeps the frames before and after in the user's DRAM."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..config import CoreConfig
from ..shell.buffers import SkidBuffer
from ..shell.core import Core
from ..shell.multi_stream_core import CoreWrapper
from ..shell.sequencer import Sequencer
from .bursts import FrameReader, FrameWriter
from .layout import ADDRESS_BITS, SLOTS, StoreLayout


class StoredCore(CoreWrapper):
    """Stores each frame whole, and filters it once the next is stored too.

    By then it is known whether its frames are unbroken and of one size. If not, the frame stands in
    for its own neighbours. That costs a frame more of latency, and one more read, than filtering as
    the next frame arrives, but no frame is ever half filtered.

    Members
    -------
    memory
        The AXI4 master.
    store_base
        The store's address, or 0 for none; its low 14 bits are otherwise ignored. Until it has had
        one, the core leaves the memory alone and passes frames on unfiltered. A new address ends
        the reel, as `flush` does, and takes effect once the frames in the store are out.
    flush
        A pulse: no frame follows the present one, so let it out.
    store_error
        A pulse for each error response from the memory.
    """

    def __init__(self, config: CoreConfig) -> None:
        self.layout = layout = StoreLayout(config)
        bus = wiring.Signature(layout.write_channels | layout.read_channels)
        more = {"memory": Out(bus), "store_base": In(ADDRESS_BITS), "flush": In(1)}
        super().__init__(Core(config, late_reset=True), more | {"store_error": Out(1)})

    def _pass_until(self, m: Module, has_address: Value, link: Any, controls: Any) -> Any:
        """Until there is an address, send frames straight to the filter as their own neighbours.

        Returns the stream of the later frames, the stream that the store must feed, and what is
        high from the first of those frames on.
        """
        entry, core = self.add_core(m), self.core
        m.submodules.passed = passed = SkidBuffer(self.i.payload.shape())
        later = stream.Signature(entry.payload.shape()).create(path=("to_store",))
        stored = stream.Signature(link.payload.shape()).create(path=("from_store",))
        storing = Signal()
        # The controls must hold from when a frame starts here until it starts in the filter.
        starting = Signal()
        first = entry.p.beat.first
        passes = ~storing & ~(first & (starting | has_address))
        m.d.sync += [
            storing.eq(storing | has_address & entry.valid & first & ~starting),
            starting.eq(
                starting & ~(core.i.valid & core.i.ready & core.i.p.first)
                | passed.i.valid & passed.i.ready & first
            ),
        ]
        with m.If(~storing & ~starting):
            m.d.sync += controls.eq(entry.p.controls)
        m.d.comb += [
            passed.i.valid.eq(entry.valid & passes),
            passed.i.payload.eq(entry.p.beat),
            later.valid.eq(entry.valid & storing),
            later.payload.eq(entry.payload),
            entry.ready.eq(storing & later.ready | passes & passed.i.ready),
            link.valid.eq(passed.o.valid | stored.valid),
            link.payload.eq(stored.payload),
            passed.o.ready.eq(link.ready),
            stored.ready.eq(link.ready & ~passed.o.valid),
        ]
        with m.If(passed.o.valid):
            m.d.comb += [link.p.first.eq(passed.o.p.first), link.p.last.eq(passed.o.p.last)]
            m.d.comb += [link.p[name].eq(passed.o.p.data) for name in self.layout.steps]
        return later, stored, storing

    def _add_front(self, m: Module, entry: Any, storing: Value) -> Sequencer:
        config, core = self.config, self.core
        m.submodules.front = front = Sequencer(
            config.format, options=self.controls, max_height=config.max_height
        )
        # A frame of a beat or two must not be given the size of the one behind it.
        starting = Signal()
        passes = ~(entry.p.beat.first & starting)
        m.d.sync += starting.eq(
            starting & ~front.started | front.i.valid & front.i.ready & front.i.p.first
        )
        m.d.comb += [
            front.i.valid.eq(entry.valid & passes),
            front.i.payload.eq(entry.p.beat),
            entry.ready.eq(front.i.ready & passes),
            front.options.eq(entry.p.controls),
            front.frame_width.eq(entry.p.controls.frame_width),
            front.frame_height.eq(entry.p.controls.frame_height),
        ]
        m.d.sync += [
            self.stream_error.eq(front.stream_error | core.stream_error),
            self.size_error.eq(Mux(storing, front.size_error, core.size_error)),
        ]
        return front

    def elaborate(self, platform: object) -> Module:
        m, layout, core = Module(), self.layout, self.core
        lanes = self.config.format.pixels_per_clock
        m.submodules.writer = writer = FrameWriter(layout)
        m.submodules.reader = reader = FrameReader(layout)
        for side, channels in ((writer, layout.write_channels), (reader, layout.read_channels)):
            for name, member in channels.items():
                outer, inner = getattr(self.memory, name), getattr(side, name)
                m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        # The reader and the core may lie half a chip apart, which is too far for `ready`.
        m.submodules.link = link = SkidBuffer(reader.o.payload.shape())
        wiring.connect(m, link.o, core.i)

        # `held` is the last frame stored, which waits for the next. `job` is the one being read.
        fields = {"controls": data.StructLayout(self.controls), "bursts": writer.bursts.shape()}
        record = data.StructLayout(fields | {"slot": range(SLOTS), "follows": 1})
        held, job = (Signal(record, reset_less=True, name=name) for name in ("held", "job"))
        wanted_place = Signal(layout.place_bits, reset_less=True)
        has_address = Signal()
        entry, stored, storing = self._pass_until(m, has_address, link.i, job.controls)
        wiring.connect(m, reader.o, wiring.flipped(stored))
        front = self._add_front(m, entry, storing)
        holding = Signal()
        held_whole = Signal()
        closing = Signal()
        slot = Signal(range(SLOTS))
        flushing = Signal()
        whole = Signal()
        same_size = Signal()
        first_place = Signal(layout.place_bits, reset_less=True)
        base = Signal.like(self.store_base, reset_less=True)
        is_given = Signal()
        has_moved = Signal()
        m.d.sync += [base.eq(self.store_base), is_given.eq(self.store_base != 0)]
        with m.If(is_given):
            m.d.sync += [wanted_place.eq(layout.first_place(base)), has_address.eq(1)]
        m.d.sync += has_moved.eq(has_address & (wanted_place != first_place))
        sizes = [(each.frame_width, each.frame_height) for each in (held.controls, front.sampled)]
        m.d.sync += [
            same_size.eq((sizes[0][0] == sizes[1][0]) & (sizes[0][1] == sizes[1][1])),
            flushing.eq(flushing | self.flush),
            reader.start.eq(0),
            front.drained.eq(0),
            self.store_error.eq(writer.error | reader.error),
        ]
        free = ~reader.busy & ~reader.start
        releasing = Signal()
        m.d.sync += releasing.eq(closing & free & ~releasing)
        with m.If(releasing):
            m.d.sync += [job.eq(held), job.follows.eq(0), reader.start.eq(1)]
            m.d.sync += [holding.eq(0), closing.eq(0)]

        with m.FSM(name="storing"):
            with m.State("idle"):
                with m.If(writer.start):
                    m.d.sync += whole.eq(1)
                    m.next = "write"
                with m.Elif(~holding & free):
                    m.d.sync += first_place.eq(wanted_place)
                with m.If(flushing | has_moved):
                    m.d.sync += flushing.eq(self.flush)
                    with m.If(holding & ~releasing):
                        m.d.sync += closing.eq(1)
            with m.State("write"):
                with m.If(writer.error | ~front.whole):
                    m.d.sync += whole.eq(0)
                with m.If(writer.stored & free & ~closing):
                    m.next = "commit"
            with m.State("commit"):
                follows = holding & held_whole & whole & same_size
                had_previous = held.follows if "previous" in layout.steps else 1
                m.d.sync += [job.eq(held), job.follows.eq(had_previous & follows)]
                m.d.sync += [
                    reader.start.eq(holding),
                    held.controls.eq(front.sampled),
                    held.bursts.eq(writer.bursts),
                    held.slot.eq(slot),
                    held.follows.eq(follows),
                    held_whole.eq(whole),
                    holding.eq(1),
                    slot.eq(slot + 1),
                    front.drained.eq(~has_moved),
                ]
                with m.If(has_moved):
                    m.d.sync += closing.eq(1)
                    m.next = "move"
                with m.Else():
                    m.next = "idle"
            # The next frame may be waiting already, so it is held back until the store is empty.
            with m.State("move"), m.If(~holding & free):
                m.d.sync += [first_place.eq(wanted_place), front.drained.eq(1)]
                m.next = "idle"

        m.d.comb += [
            writer.start.eq(front.started & ~front.size_error),
            writer.i.valid.eq(front.o.valid),
            writer.i.p.data.eq(front.o.p.data),
            writer.i.p.last.eq(front.o.p.last),
            writer.height.eq(front.sampled.frame_height),
            writer.slot.eq(slot),
            writer.first_place.eq(first_place),
            front.not_almost_full.eq(writer.not_almost_full),
            reader.width.eq(job.controls.frame_width >> exact_log2(lanes)),
            reader.height.eq(job.controls.frame_height),
            reader.slot.eq(job.slot),
            reader.alone.eq(~job.follows),
            reader.bursts.eq(job.bursts),
            reader.first_place.eq(first_place),
            *(getattr(core, name).eq(job.controls[name]) for name in self.controls),
        ]
        return m
