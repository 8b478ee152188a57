"""A ring of lines from a neighbouring frame, read wherever the vectors point."""

from amaranth import Cat, Const, Mux

from unspeck.model.film.blocks import CELL, DOWN, RIM
from unspeck.model.film.datapath import SEARCH_LINES

from ..datapath.storage import Ram, each_line
from ..datapath.values import Timed, ahead, regroup, steady, step, wire
from ..operators.arithmetic import at_least, one_hot_mux, truth_table
from ..operators.codes import difference
from .motion import ZERO_ACROSS, ZERO_DOWN, Motion
from .raster import Raster

LINES = SEARCH_LINES - CELL * DOWN[0] + 1
#: The ring is too large for one register to reach. So many lines are read in each cycle.
GROUP = 6


def _clamped(value: Timed, least: Timed, most: Timed) -> tuple[Timed, list[Timed]]:
    """`value` kept from `least` to `most`, and whether it was on the rim or beyond at each end."""
    room = difference(value, least), difference(most, value)
    clamped = step(
        lambda v, a, b, under, over: Mux(under[-1], a, Mux(over[-1], b, v)),
        *(value, least, most, *room),
        shape=most.shape(),
    )
    return clamped, [step(lambda n: n[-1] | ~at_least(n[:-1], RIM), n, name="rim") for n in room]


def _source(raster: Raster, motion: Motion, newest: Timed) -> tuple[Timed, Timed, Timed]:
    """The slot and column to read, and whether they are on the frame's rim or beyond."""
    age = step(
        lambda v: truth_table(lambda n: SEARCH_LINES - CELL * (n - ZERO_DOWN), v, 6), motion.down
    )
    flushed = each_line(raster.graph, 6, lambda n, active: Mux(active, 0, n + 1))
    age, off_rows = _clamped(age, flushed, raster.line)
    slot = step(lambda n, back: n - back, newest, age)
    slot = step(lambda n: n[:6] + Mux(n[-1], LINES, 0), slot, shape=6, name="slot")

    across = wire(lambda v: (v ^ ZERO_ACROSS).as_signed().shift_left(1), motion.across)
    column = step(lambda x, n: x + n, raster.column, across)
    column, off_columns = _clamped(column, steady(raster.graph, Const(0)), raster.last_column)
    return slot, column, step(lambda rims: Cat(rims).any(), off_rows + off_columns, name="edge")


def compensate(raster: Raster, samples: Timed, motion: Motion) -> tuple[Timed, Timed]:
    """The neighbour's samples, moved to lie over the frame; and where they come from its rim.

    Each line that enters goes into the next slot of the ring, while the line that is
    `SEARCH_LINES` above it is read from wherever its vectors point.
    """
    graph, format = raster.graph, raster.graph.format
    newest = each_line(graph, 6, lambda n, _: Mux(n == LINES - 1, 0, n + 1))
    slot, column, edge = _source(raster, motion, newest)
    pixel, place = regroup(lambda parts: [Cat(parts)], samples), raster.column.unshifted()
    found: list[Timed] = []
    for first in range(0, LINES, GROUP):
        selects, words = [], []
        for line in range(first, min(first + GROUP, LINES)):
            ram = Ram(graph, depth=format.max_width, bits=format.beat_bits, parts=1, within=0)
            words.append(ram.read(column))
            ram.write(place, pixel, wire(lambda n, k=line: n == k, newest, name="writing"))
            selects.append(step(lambda n, k=line: n == k, slot, name="select"))
        found = [
            step(
                lambda s, w, rest: one_hot_mux(s, w) | Cat(rest),
                *(selects, words, found),
                name="moved",
            )
        ]
    channels = range(format.channels)
    moved = regroup(lambda word: [word[0].word_select(n, format.bits) for n in channels], found[0])
    return ahead(moved, lines=SEARCH_LINES), ahead(edge, lines=SEARCH_LINES)
