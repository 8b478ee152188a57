"""Medians for sparse flags and a mean for dense ones, after Tamilselvam, Mahesh and Prabu."""

from amaranth import Mux

from unspeck.model.filters.median_mean import MOST_FLAGS_FOR_3X3, MOST_FLAGS_FOR_5X5

from ..datapath.frame import Frame
from ..datapath.values import Timed, align, step, wire
from ..datapath.window import column, window_total
from ..operators.arithmetic import at_least, choose, distance, divide, total
from ..operators.sorting import select_across


def build(frame: Frame) -> Timed:
    centre = frame.samples
    least, median, greatest = select_across(column(centre, 1), (0, 4, 8))
    apart, span = distance(centre, median), total([least, greatest])
    good = step(lambda apart, span: apart <= span >> 2, apart, span, name="good")

    centre, good, median = align(centre, good, median)
    samples, goods = column(centre, 2), column(good, 2)
    [wide_median] = select_across(samples, [12])
    crowded = step(lambda n: ~at_least(n, 9 - MOST_FLAGS_FOR_3X3), window_total(goods[1:4]))

    count = window_total(goods)
    too_few = 25 - MOST_FLAGS_FOR_5X5
    use_mean = step(lambda n: n.any() & ~at_least(n, too_few), count, name="use_mean")
    kept = [step(lambda on, v: Mux(on, v, 0), *pair, name="kept") for pair in zip(goods, samples)]
    divisor = wire(lambda n: n, count, shape=range(too_few), name="divisor")
    rounded = step(lambda t, n: t + n[1:], window_total(kept), divisor, name="rounded")
    mean = divide(rounded, divisor, frame.format.bits)

    other = choose(good, centre, choose(crowded, wide_median, median))
    averaged = step(lambda ok, a, b: ~ok & a & b, good, crowded, use_mean, name="averaged")
    return choose(averaged, mean, other)
