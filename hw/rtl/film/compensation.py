"""A ring of lines from a neighbouring frame, read wherever the vectors point."""

from amaranth import Cat, Mux, Value

from unspeck.model.film.datapath import SEARCH_LINES
from unspeck.model.film.motion import CELL, DOWN, RIM

from ..datapath.pipeline import Lag, Timed, step, wire
from ..memory.ram import RegisteredRam
from ..operators.arithmetic import at_least, one_hot_mux, truth_table
from ..operators.codes import difference
from .motion import ZERO_ACROSS, ZERO_DOWN, Motion
from .raster import Places, sooner

LINES = SEARCH_LINES - CELL * DOWN[0] + 1
#: The ring is too large for one register to reach. Addresses and data move on a group each cycle.
GROUP = 6


def _at_input(value: Timed, like: Lag) -> Timed:
    """Counters of the lines that enter, for use beside the vectors of an earlier line."""
    return Timed(value.pipeline, value.parts, value.lag._replace(lines=like.lines), value.name)


def _held(value: Timed, least: Timed, most: Timed) -> tuple[Timed, list[Timed]]:
    """`value` kept from `least` to `most`, and whether it was on the rim or beyond at each end."""
    room = difference(value, least), difference(most, value)
    held = step(
        lambda v, a, b, under, over: Mux(under[-1], a, Mux(over[-1], b, v)),
        *(value, least, most, *room),
        shape=most.shape(),
    )
    return held, [step(lambda n: n[-1] | ~at_least(n[:-1], RIM), n, name="rim") for n in room]


def _writing_slot(raster: Places, lag: Lag) -> Timed:
    return raster.each_line(lag, 6, lambda n, active: Mux(n == LINES - 1, 0, n + 1))


def _source(raster: Places, motion: Motion) -> tuple[Timed, Timed, Timed]:
    """The slot and column to read, and whether they are on the frame's rim or beyond."""
    pipeline, lag = raster.pipeline, motion.down.lag
    age = step(
        lambda v: truth_table(lambda n: SEARCH_LINES - CELL * (n - ZERO_DOWN), v, 6), motion.down
    )
    entering = age.lag._replace(lines=0)
    flushed = raster.each_line(entering, 6, lambda n, active: Mux(active, 0, n + 1))
    age, off_rows = _held(age, _at_input(flushed, lag), _at_input(raster.line(entering), lag))
    newest = _at_input(_writing_slot(raster, age.lag._replace(lines=0)), lag)
    slot = step(lambda n, back: n - back, newest, age)
    slot = step(lambda n: n[:6] + Mux(n[-1], LINES, 0), slot, shape=6, name="slot")

    across = wire(lambda v: (v ^ ZERO_ACROSS).as_signed().shift_left(1), motion.across)
    column = step(lambda x, n: x + n, raster.column(lag), across)
    ends = (pipeline.steady(n, column.lag) for n in (Value.cast(0), raster.last_column))
    column, off_columns = _held(column, *ends)
    return slot, column, step(lambda rims: Cat(rims).any(), off_rows + off_columns, name="edge")


def compensate(raster: Places, samples: Timed, motion: Motion) -> tuple[Timed, Timed]:
    """The neighbour's samples, moved to lie over the frame; and where they come from its rim."""
    pipeline, format = raster.pipeline, raster.frame.format
    slot, column, edge = _source(raster, motion)
    # Writing is in step with reading, so the oldest line lasts until its last read.
    lag = slot.lag._replace(lines=0)
    written, write_slot = samples.at(lag), _writing_slot(raster, sooner(lag, 1))
    write_column = Timed(pipeline, raster.column(lag).parts, lag)
    found: list[Timed] = []
    for group, first in enumerate(range(0, LINES, GROUP)):
        read_at, selects, words = column.at(slot.lag).later(group), [], []
        valid = pipeline.valid(write_slot.later(group).lag.cycles)
        for line in range(first, min(first + GROUP, LINES)):
            ram = RegisteredRam(width=format.beat_bits, depth=format.max_width, kind=format.ram)
            raster.m.submodules += ram
            write = step(lambda n, k=line, on=valid: on & (n == k), write_slot.later(group))
            raster.m.d.comb += [
                ram.write.eq(write.parts[0]),
                ram.write_address.eq(write_column.later(group).parts[0]),
                ram.write_data.eq(Cat(written.later(group).parts)),
                ram.read_address.eq(read_at.parts[0]),
            ]
            selects.append(step(lambda n, k=line: n == k, slot.later(group + 1), name="select"))
            words.append(Timed(pipeline, [ram.read_data], selects[-1].lag))
        found = [
            step(
                lambda s, w, rest: one_hot_mux(s, w) | Cat(rest),
                selects,
                words,
                found,
                name="moved",
            )
        ]
    parts = [found[0].parts[0].word_select(n, format.bits) for n in range(format.channels)]
    return Timed(pipeline, parts, found[0].lag, "moved"), edge
