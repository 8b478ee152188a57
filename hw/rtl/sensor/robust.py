"""Order statistics of the codes."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Mux

from unspeck.model.sensor.robust import SPREAD, kept_ranks

from ..datapath.values import Timed, step
from ..datapath.window import column, row
from ..operators.arithmetic import total
from ..operators.sorting import merge, select, sort
from .arithmetic import shifted


def bounds(three: Sequence[Timed], bayer: bool) -> list[Timed]:
    """The low and the high bound, from a column of three samples of one colour."""
    apart = 1 + bayer
    rows = [row(value, apart)[::apart] for value in sort(three)]
    return merge(list(zip(*rows)), kept_ranks(bayer))


def stand_in(across: Sequence[Timed], down: Sequence[Timed]) -> Timed:
    """From the two nearest samples of the colour each way: the mean of a good pair, or else 0."""
    sums = [shifted(total(pair), 1) for pair in (across, down)]
    spoilt = [step(lambda a, b: a.all() | b.all(), *pair) for pair in (across, down)]
    return step(lambda no, s: Mux(no[0], Mux(no[1], 0, s[1]), s[0]), spoilt, sums, name="stand_in")


class Medians(NamedTuple):
    down: Timed
    across: Timed
    both: Timed


def medians(codes: Timed) -> Medians:
    """Medians of five spread codes: down, across and both. They lag by four lines and pixels."""
    radius = SPREAD[-1]

    def median(taps: Sequence[Timed]) -> Timed:
        return select([taps[radius + away] for away in SPREAD], [len(SPREAD) // 2])[0]

    taps = column(codes, radius)
    down = median(taps)
    return Medians(down, median(row(taps[radius], radius)), median(row(down, radius)))
