"""The noise estimator of `unspeck.model.operators.noise`."""

from collections.abc import Sequence

from amaranth import Cat, Mux, Signal, signed

from unspeck.model.operators.noise import FLAT_SPAN, OUTLIER_GAP, SHARE_SCALE

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from .arithmetic import at_least, exchange, maximum, minimum, truth_table
from .codes import difference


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
