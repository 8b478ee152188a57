"""MIPI CSI-2's RAW10, RAW12 and RAW14, from bytes to pixels."""

from math import gcd, lcm

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..logic import one_hot_mux
from .receiver import source_layout


def _pixels(packed: Value, bits: int) -> Value:
    """The high bytes of a few pixels come first, and then all their low bits."""
    low_bits = bits - 8
    count = 8 // gcd(bits, 8)
    groups = (packed.word_select(n, count * bits) for n in range(len(packed) // (count * bits)))
    return Cat(
        Cat(group[8 * count :].word_select(n, low_bits), group.word_select(n, 8))
        for group in groups
        for n in range(count)
    )


class Unpacker(wiring.Component):
    """Takes as many bytes a beat as it gives pixels, the first lowest.

    Each line starts on a new beat. Bytes that pad its last beat are dropped.
    """

    def __init__(self, bits: int, lanes: int) -> None:
        self._bits, self._lanes = bits, lanes
        super().__init__(
            {
                "i": In(stream.Signature(source_layout(8 * lanes))),
                "o": Out(stream.Signature(source_layout(bits * lanes))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, bits, lanes, beat = Module(), self._bits, self._lanes, self.i.payload
        group_pixels = max(8 // gcd(bits, 8), lanes)
        group_bytes, beats_out = group_pixels * bits // 8, group_pixels // lanes
        period = lcm(group_bytes, lanes) // lanes
        # For each beat of the period that completes a group: how many of its bytes are left over.
        spare = {n: (n + 1) * lanes % group_bytes for n in range(period)}
        spare = {n: count for n, count in spare.items() if count < lanes}

        earlier = Signal(8 * (group_bytes - 1), reset_less=True)
        phase = Signal(period, init=1)
        owes_first = Signal()
        now, window = Mux(beat.first & ~beat.end, 1, phase), Cat(earlier, beat.data)
        ends = [len(window) - 8 * count for count in spare.values()]
        groups = [window[end - 8 * group_bytes : end] for end in ends]
        completes = Cat(now[n] for n in spare).any() | beat.last | beat.end

        pixels = Signal(group_pixels * bits, reset_less=True)
        left = Signal(beats_out)
        first = Signal()
        last = Signal()
        end = Signal()
        is_final = ~left[1:].any()
        m.d.comb += [
            self.i.ready.eq(~left[0] | self.o.ready & is_final | ~completes),
            self.o.valid.eq(left[0]),
            self.o.payload.data.eq(pixels),
            self.o.payload.first.eq(first),
            self.o.payload.last.eq(last & is_final),
            self.o.payload.end.eq(end),
        ]
        with m.If(self.o.ready):
            m.d.sync += [left.eq(left[1:]), pixels.eq(pixels >> bits * lanes), first.eq(0)]
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += [
                earlier.eq(window[-len(earlier) :]),
                phase.eq(Mux(beat.last | beat.end, 1, now.rotate_left(1))),
                owes_first.eq((owes_first | beat.first) & ~completes),
            ]
            with m.If(completes):
                m.d.sync += [
                    pixels.eq(_pixels(one_hot_mux([phase[n] for n in spare], groups), bits)),
                    left.eq(Mux(beat.end, 1, -1)),
                    Cat(first, last, end).eq(Cat(owes_first | beat.first, beat.last, beat.end)),
                ]
        return m
