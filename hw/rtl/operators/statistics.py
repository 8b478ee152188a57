"""Measurements of a whole frame: histograms, and the rate of impulse noise."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from unspeck.model.operators.noise import FLAT_SPAN, OUTLIER_GAP, SHARE_SCALE

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from ..logic import one_hot_mux, truth_table
from ..memory.ram import RegisteredRam
from .arithmetic import at_least, exchange, maximum, minimum
from .codes import difference
from .marks import quarter_octaves

#: A histogram's bins come in blocks of two to the power of this.
BLOCK_BITS = 4


class Histogram(NamedTuple):
    """It counts `value` when `valid`. The result is the low quantile one in `2 ** share_bits`."""

    value: Value
    valid: Value
    bins: int
    share_bits: int


class LowQuantiles(wiring.Component):
    """Several histograms in one block RAM, and the least value of each that some share do not pass.

    After a frame's last values, the histograms are summed and cleared, a bin a cycle. That also
    happens after reset, when no value may come for `latency` cycles.

    Members
    -------
    offered
        A pulse. Each histogram then takes its turn, so its inputs must hold still for as many
        cycles as there are histograms. The next pulse comes at least five cycles after that.
    started, ended
        Pulses before a frame's first values, and with or after its last.

    Attributes
    ----------
    quantiles, counts_less_one
        For each histogram. They are right from `latency` cycles after `ended` until `started`.
    """

    def __init__(self, histograms: Sequence[Histogram], most_values: int) -> None:
        super().__init__(dict.fromkeys(("offered", "started", "ended"), In(1)))
        self._histograms, self._bits = histograms, most_values.bit_length()
        self._starts = list(accumulate((each.bins >> BLOCK_BITS for each in histograms), initial=0))
        self.latency = self.cycles([each.bins for each in histograms])
        self.quantiles = [Signal(range(each.bins), name="quantile") for each in histograms]
        # Histograms that are valid together share a count.
        self._counts = {
            id(h.valid): Signal(signed(self._bits + 1), name="count") for h in histograms
        }
        self.counts_less_one = [self._counts[id(each.valid)] for each in histograms]

    @staticmethod
    def cycles(bins: Sequence[int]) -> int:
        return sum(bins) + len(bins) + 10

    def _address(self, histogram: Histogram, start: int) -> Value:
        value = histogram.value
        block = truth_table(lambda n: start + n, value[BLOCK_BITS:], range(self._starts[-1]))
        return Cat(value[:BLOCK_BITS], block)

    def elaborate(self, platform: object) -> Module:
        m, each, starts = Module(), self._histograms, self._starts
        m.submodules.ram = ram = RegisteredRam(width=self._bits, depth=starts[-1] << BLOCK_BITS)
        address = Signal(len(ram.read_address))
        # These are shift registers. Bit 0 of `adding` and `scanning` is in step with `address`.
        turns = Signal(len(each))
        ending = Signal(len(each) + 5)
        adding = Signal(3)
        scanning = Signal(3, init=1)
        closing = Signal(3)
        earlier = [Signal.like(address, reset_less=True, name="earlier") for _ in range(2)]

        block, ends_block = address[BLOCK_BITS:], address[:BLOCK_BITS].all()
        is_last = ends_block & (block == starts[-1] - 1)
        m.d.sync += [
            turns.eq(Cat(self.offered, turns)),
            ending.eq(Cat(self.ended, ending)),
            adding.eq(Cat((turns & Cat(h.valid for h in each)).any(), adding)),
            scanning.eq(Cat(ending[-1] | scanning[0] & ~is_last, scanning)),
            earlier[0].eq(address),
            earlier[1].eq(earlier[0]),
            address.eq(one_hot_mux(list(turns), list(map(self._address, each, starts)))),
            ram.write.eq(adding[2] | scanning[2]),
            ram.write_address.eq(earlier[1]),
            ram.write_data.eq(Mux(adding[2], ram.read_data + 1, 0)),
        ]
        with m.If(scanning[0] & ~ending[-1]):
            m.d.sync += address.eq(address + 1)
        closes = scanning[0] & ends_block & truth_table(lambda n: n + 1 in starts, block, 1)
        m.d.comb += ram.read_address.eq(address)
        m.d.sync += closing.eq(Cat(closes, closing))

        for key, valid in {id(h.valid): h.valid for h in each}.items():
            count, is_counted = self._counts[key], Signal(name="is_counted")
            m.d.sync += is_counted.eq(turns[0] & valid)
            with m.If(self.started):
                m.d.sync += count.eq(-1)
            with m.Elif(is_counted):
                m.d.sync += count.eq(count + 1)
        self._search(m, ram.read_data, ending[-1], closing[1], closing[2])
        return m

    def _search(
        self, m: Module, count: Value, begins: Value, is_last: Value, is_over: Value
    ) -> None:
        """`is_last` comes with the count of each histogram's last bin, and `is_over` after it."""
        each = self._histograms
        # One-hot: the histogram that comes next, which is the first as the scan begins.
        coming = Signal(len(each) + 1)
        wanted = Signal(signed(self._bits + 1), reset_less=True)
        remaining = Signal.like(wanted, reset_less=True)
        passed = Signal(max(map(len, self.quantiles)), reset_less=True)
        delay = Signal(3)
        shares = [n >> h.share_bits for n, h in zip(self.counts_less_one, each)]
        m.d.sync += [
            delay.eq(Cat(begins, delay)),
            wanted.eq(one_hot_mux(list(coming[:-1]), shares)),
            remaining.eq(Mux(delay[1] | is_last, wanted, remaining - count)),
            passed.eq(Mux(delay[2] | is_over, 0, passed + ~remaining[-1])),
        ]
        with m.If(delay[2]):
            m.d.sync += coming.eq(2)
        with m.Elif(is_over):
            m.d.sync += coming.eq(coming << 1)
        with m.If(begins):
            m.d.sync += coming.eq(1)
        for number, quantile in enumerate(self.quantiles):
            with m.If(is_over & coming[number + 1]):
                m.d.sync += quantile.eq(passed)


def wide_log(m: Module, count: Value) -> Signal:
    """`quarter_octaves` of a wide count, by halves that overlap. Two cycles."""
    cut = max(len(count) - 2, 0) // 2
    is_high = Signal(reset_less=True)
    low = Signal(range(4 * cut + 12), reset_less=True)
    high = Signal(range(4 * (len(count) - cut) + 4), reset_less=True)
    log = Signal(range(4 * len(count) + 4), reset_less=True)
    m.d.sync += [
        is_high.eq(count[cut + 2 :].any()),
        low.eq(quarter_octaves(count[: cut + 2])),
        high.eq(quarter_octaves(count[cut:])),
        log.eq(Mux(is_high, Cat(high[:2], truth_table(lambda n: n + cut, high[2:], 5)), low)),
    ]
    return log


def shared_logs(m: Module, counts: Sequence[Value]) -> list[Signal]:
    """The `wide_log` of each count in turn. All are right 4 cycles later than there are counts."""
    turn = Signal(len(counts), init=1)
    chosen = Signal(max(map(len, counts)), reset_less=True)
    m.d.sync += [turn.eq(turn.rotate_left(1)), chosen.eq(one_hot_mux(list(turn), counts))]
    log = wide_log(m, chosen)
    logs = [Signal.like(log, reset_less=True, name="count_log") for _ in counts]
    for number, each in enumerate(logs):
        with m.If(turn[(number + 3) % len(counts)]):
            m.d.sync += each.eq(log)
    return logs


def shares_exceeded(
    frame: Frame, taps: Sequence[Timed], shares: Sequence[int], shift: int
) -> Signal:
    """How many of `shares` the frame's outliers exceed, from its 3x3 windows.

    Each share has a sum that a flat place raises by the share, and an outlier lowers by the
    scale. Its sign is the answer, so nothing is divided.
    """
    north, west, east, south = taps[1::2]
    lows, highs = zip(exchange(west, east), exchange(north, south))
    least, most = minimum(*lows), maximum(*highs)
    flat = step(lambda span: ~at_least(span[:-1], FLAT_SPAN << shift), difference(most, least))
    outliers = step(
        lambda gaps: Cat(~gap[-1] & at_least(gap[:-1], OUTLIER_GAP << shift) for gap in gaps).any(),
        [difference(taps[4], most), difference(least, taps[4])],
    )

    def balance(share: int) -> Signal:
        shape = signed(SHARE_SCALE.bit_length())
        term = step(
            lambda c, o: Mux(c, Mux(o, share - SHARE_SCALE, share), 0), flat, outliers, shape=shape
        )
        return frame.sum(term)

    signs = Signal(len(shares), reset_less=True)
    exceeded = Signal(range(len(shares) + 1), reset_less=True)
    frame.m.d.sync += [
        signs.eq(Cat(balance(share)[-1] for share in shares)),
        exceeded.eq(truth_table(int.bit_count, signs, len(exceeded))),
    ]
    return exceeded
