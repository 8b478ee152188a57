"""From vsync and de to a stream."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .beats import pushed, source_layout


class SyncDecoder(wiring.Component):
    """A line is a run of `de`, and any edge of `vsync` parts two frames.

    So `vsync` may be a pulse of either polarity or a frame-valid. With `line_scan` it is ignored,
    and every line has `first`.

    Members
    -------
    o
        Pixels. Those before the first edge of `vsync` follow no `first`, so a core reports them.
    ended
        A pulse at each edge, unless a pixel comes with it.
    syncs
        `vsync`, `hsync` and `de`, in step with `o`.
    """

    latency = 3

    def __init__(self, data_bits: int, line_scan: bool = False) -> None:
        self._line_scan = line_scan
        pins = {"vsync": In(1), "hsync": In(1), "de": In(1), "data": In(data_bits)}
        results = {"o": Out(pushed(source_layout(data_bits))), "ended": Out(1), "syncs": Out(3)}
        super().__init__(pins | results)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins = Cat(self.vsync, self.hsync, self.de, self.data)
        after = Signal(len(pins), reset_less=True)
        now = Signal(len(pins), reset_less=True)
        out = Signal(self.o.payload.shape(), reset_less=True)
        #: Which of the registers above have been loaded since reset.
        warm = Signal(2)
        is_edge = Signal()
        is_due = Signal()
        is_locked = Signal()
        de = now[2] & warm[1]
        begins = warm[1] & (~now[2] & after[2] if self._line_scan else now[0] ^ after[0])
        m.d.sync += [
            after.eq(pins),
            now.eq(after),
            warm.eq(Cat(1, warm)),
            is_edge.eq(begins),
            is_due.eq(begins | is_due & ~de),
            is_locked.eq(is_locked | begins),
            self.o.valid.eq(de & is_locked if self._line_scan else de),
            out.data.eq(now[3:]),
            out.first.eq(is_due),
            out.last.eq(~after[2]),
            self.ended.eq(is_edge & ~de),
            self.syncs.eq(now[:3] & warm[1].replicate(3)),
        ]
        m.d.comb += self.o.payload.eq(out)
        return m
