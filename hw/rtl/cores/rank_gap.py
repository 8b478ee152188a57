"""A switching median that looks for a gap in the sorted window, after Hanji and Latte."""

from itertools import pairwise

from amaranth import Cat, Mux, Value

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from ..datapath.window import column
from ..operators.arithmetic import at_least, choose, divide, is_extreme, maximum, one_hot_mux, total
from ..operators.sorting import select_across, sort


def _stand_in_ranks(low: list[Value], high: list[Value]) -> Value:
    """One-hot: the median, or else the nearest rank past the extremes that the median is among."""
    below = [high[rank + 1] & ~high[rank] for rank in range(4)]
    above = [low[rank - 1] & ~low[rank] for rank in range(5, 9)]
    return Cat(below, ~low[4] & ~high[4], above)


def build(frame: Frame) -> Timed:
    centre, bits = frame.samples, frame.format.bits
    low, high = frame.settings["low"], frame.settings["high"]
    ordered = select_across(column(centre, 1), range(9))
    is_low = [step(lambda v: ~at_least(v, low + 1), value, name="is_low") for value in ordered]
    is_high = [step(lambda v: at_least(v, high), value, name="is_high") for value in ordered]
    extreme = [step(lambda a, b: a | b, *pair, name="extreme") for pair in zip(is_low, is_high)]
    ranks = step(_stand_in_ranks, is_low, is_high)
    stand_in = step(lambda r, v: one_hot_mux(list(r), v), ranks, ordered, name="stand_in")

    corrected = sort([choose(bad, stand_in, value) for bad, value in zip(extreme, ordered)])
    gaps = [step(lambda a, b: b - a, *pair, shape=bits, name="gap") for pair in pairwise(corrected)]
    widest = maximum(*gaps[1:7])
    ends = [step(lambda a, b: a == b, centre, corrected[rank], name="at_end") for rank in (0, 8)]
    apart = [step(lambda a, b: a > b, gaps[n], widest, name="apart") for n in (0, 7)]
    replace = step(
        lambda bad, ends, apart: bad | (Cat(ends) & Cat(apart)).any(),
        is_extreme(centre, low, high),
        ends,
        apart,
        name="replace",
    )

    # When all nine are extreme they all become this mean, so it is the result.
    outer = step(lambda a, b: (Cat(1, a) + Cat(1, b))[1:], ordered[0], ordered[8], name="outer")
    mean = divide(total([outer, ordered[4]]), 3, bits)
    return step(
        lambda none, mean, replace, stand_in, centre: Mux(
            none, mean, Mux(replace, stand_in, centre)
        ),
        step(lambda bad: Cat(bad).all(), extreme, name="all_extreme"),
        mean,
        replace,
        stand_in,
        centre,
        name="result",
    )
