"""Where in the frame a sample is."""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Signal

from ..config import TALLEST
from .pipeline import Lag, Pipeline, Timed


class Position(NamedTuple):
    """Counted from 0 at the top left. Bits that are not used cost nothing."""

    column: Timed
    row: Timed


def position(m: Module, pipeline: Pipeline, lag: Lag) -> Position:
    """The position of the samples that lag by `lag`. No cycles.

    Counting afresh at each lag costs less than delaying a count through line memory.
    """
    format = pipeline.format
    valid, last = pipeline.valid(lag.cycles), pipeline.last_at(lag).parts[0]
    beat, row = Signal(range(format.beats_per_line)), Signal(range(TALLEST))
    with m.If(valid):
        m.d.sync += beat.eq(beat + 1)
        with m.If(last):
            m.d.sync += [beat.eq(0), row.eq(row + 1)]
        with m.If(~pipeline.active.at(lag).parts[0]):
            m.d.sync += row.eq(0)
    lane_bits = format.pixels_per_clock.bit_length() - 1
    columns = [
        Cat(Const(index // format.channels, lane_bits), beat)
        for index in range(format.samples_per_beat)
    ]
    return Position(Timed(pipeline, columns, lag, "column"), Timed(pipeline, [row], lag, "row"))
