"""Walks a list that is in raster order, so a lookup is one comparison however long the list is."""

from amaranth import Module, Mux, ResetInserter, Signal
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out


class SortedWalk(wiring.Component):
    """Takes entries ahead of their time, and gives each back when the frame reaches its place.

    An entry has its place above `payload_bits`. It must be added four cycles before that place
    comes. A FIFO lies between, so that no enable has to reach the RAM that holds the list.

    Members
    -------
    restart
        A pulse that drops every entry.
    add, entry, has_room
        Up to `IN_FLIGHT` more entries may be added from the cycle in which `has_room` falls.
    place, leaves
        Where the frame is, and that this is the last beat there.
    is_found, payload
        Two cycles later: whether an entry has that place, and its payload or zero.
    """

    IN_FLIGHT = 6
    latency = 2

    def __init__(self, *, place_bits: int, payload_bits: int, depth: int) -> None:
        self._depth = depth
        super().__init__(
            {
                **dict.fromkeys(("restart", "add", "leaves"), In(1)),
                "entry": In(payload_bits + place_bits),
                "place": In(place_bits),
                **dict.fromkeys(("has_room", "is_found"), Out(1)),
                "payload": Out(payload_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, payload_bits = Module(), len(self.payload)
        queue = fifo.SyncFIFO(width=len(self.entry), depth=self._depth)
        m.submodules.queue = ResetInserter(self.restart)(queue)
        head = Signal(len(self.entry), reset_less=True)
        second = Signal(len(self.entry), reset_less=True)
        has_head = Signal()
        has_second = Signal()
        at_head = Signal()
        at_second = Signal()
        moved = Signal()
        leaving = Signal()

        # Whether `head` will have moved on is not known in time, so both entries are compared.
        hit = Mux(moved, at_second, at_head)
        moves = hit & leaving | ~has_head
        m.d.comb += [
            queue.w_en.eq(self.add),
            queue.w_data.eq(self.entry),
            queue.r_en.eq(moves | ~has_second),
        ]
        m.d.sync += [
            self.has_room.eq(queue.level < self._depth - self.IN_FLIGHT - 1),
            at_head.eq(has_head & (self.place == head[payload_bits:])),
            at_second.eq(has_second & (self.place == second[payload_bits:])),
            leaving.eq(self.leaves),
            moved.eq(moves),
            self.is_found.eq(hit),
            self.payload.eq(Mux(hit, head[:payload_bits], 0)),
        ]
        with m.If(moves):
            m.d.sync += [head.eq(second), has_head.eq(has_second)]
        with m.If(queue.r_en):
            m.d.sync += [second.eq(queue.r_data), has_second.eq(queue.r_rdy)]
        with m.If(self.restart):
            m.d.sync += [has_head.eq(0), has_second.eq(0)]
        return m
