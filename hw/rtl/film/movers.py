"""Grades how surely a pixel is of a small object that moves too fast for the block search.

Like dirt, such an object stands out from both neighbouring frames. Unlike dirt, it also shows in
each of them, equally far off on opposite sides. So:

1. Each pixel that stands out gets a 7-bit *mark*: present, light or dark, and its tone.
2. The same test on each neighbour, against the other two frames, gives its *candidates*.
3. Both are reduced to 4x4 cells, so that 11 rows of candidates take a few narrow RAMs.
4. A marked cell has a match if, for any offset within reach, the frame before has a candidate of
   its tone at that offset and the frame after has one at the opposite offset. Each of the cell's
   four lines tries a quarter of the vertical offsets.
"""

from functools import reduce
from operator import or_

from amaranth import Cat, Mux, Value

from unspeck.model.film import blocks
from unspeck.model.film.movers import CELL, MARGINS, REACH_DOWN, STANDS_OUT, TOLERANCES, TONE_BITS

from ..datapath.values import Timed, ahead, along_raster, parts_of, side_by_side, step, wire
from ..datapath.window import column, row
from ..operators.arithmetic import at_least, maximum, minimum, tree, truth_table
from ..operators.codes import difference
from .classifier import Guide
from .raster import Cells, Raster, cells

MARK_BITS = TONE_BITS + 2


def _marks(level: Timed, low: Timed, high: Timed) -> Timed:
    def mark(own: Value, over: Value, under: Value) -> Value:
        gap = STANDS_OUT >> 8 - len(own)
        above, below = (~d[-1] & at_least(d[:-1], gap) for d in (over, under))
        tone = own[-TONE_BITS:] ^ (~above).replicate(TONE_BITS)
        return Mux(above | below, Cat(tone, above, 1), 0)

    return step(mark, level, difference(level, high), difference(low, level), name="mark")


def _candidates(raster: Raster, halves: Cells) -> Timed:
    """A part for each neighbour, from the newest three rows of the search's own cells."""
    whole = raster.is_whole(blocks.CELL)

    def greatest(inverted: bool) -> Timed:
        taps = [
            step(lambda v, a, b: Mux(a & b, ~v if inverted else v, 0), each, present, whole)
            for each, present in zip(halves.rows[:3], halves.present)
        ]
        tall = maximum(*taps)
        own, before, after = (parts_of(tall, slice(n, n + 1)) for n in range(3))
        return maximum(
            *row(maximum(side_by_side([after, before]), side_by_side([own] * 2)), 1, stride=2)
        )

    low = wire(lambda v: ~v, greatest(inverted=True))
    marks = _marks(parts_of(halves.rows[1], slice(1, None)), low, greatest(inverted=False))
    return ahead(marks, lines=2 * blocks.CELL)


def _in_cells(raster: Raster, marks: Timed, rows: int) -> list[Timed]:
    """The greatest mark in each finished cell, the newest row first."""
    stored = cells(
        raster, marks, maximum, side=CELL, rows=rows, total_bits=MARK_BITS, bits=MARK_BITS
    )
    whole = raster.is_whole(CELL)
    return [
        step(lambda mark, a, b: Mux(a & b, mark, 0), each, present, whole)
        for each, present in zip(*stored)
    ]


def _tried(raster: Raster, rows: list[Timed]) -> list[Timed]:
    """The rows that this line tries, each with a part for the frame before and one for the next."""

    def picked(first: int, side: int) -> Timed:
        ordered = rows if side else rows[::-1]
        some = [parts_of(each, slice(side, side + 1)) for each in ordered[first : first + CELL]]
        some += some[-1:] * (CELL - len(some))
        return step(
            lambda v, y: Mux(y[1], Mux(y[0], v[3], v[2]), Mux(y[0], v[1], v[0])), some, raster.line
        )

    both = (side_by_side([picked(n, 0), picked(n, 1)]) for n in range(0, len(rows), CELL))
    return [ahead(each.registered(), lines=CELL * (REACH_DOWN + 1)) for each in both]


def _likeness(gap: Value) -> Value:
    """A bit for each grade, from a candidate less the lowest tone that can match."""

    def bits(low: int) -> int:
        return sum((abs(low - TOLERANCES[0]) <= each) << n for n, each in enumerate(TOLERANCES))

    return Mux(gap[3:].any(), 0, truth_table(bits, gap[:3], len(TOLERANCES)))


def _paired(before: Value, after: Value, has_before: Value, has_after: Value) -> Value:
    lone = Mux(has_before, before[0], has_after & after[0])
    return Mux(has_before & has_after, before & after, lone)


def _any(flags: list[Timed]) -> Timed:
    return tree(lambda some: step(lambda each: reduce(or_, each), some, name="any"), flags, 4)


def grades(
    raster: Raster, own: Timed, moved: list[Guide], halves: Cells, reach: int
) -> list[Timed]:
    """For each grade, whether a pixel reaches it."""
    low, high = minimum(*(each.low for each in moved)), maximum(*(each.high for each in moved))
    mark = ahead(_in_cells(raster, _marks(own, low, high), 1)[0], lines=CELL)
    lowest = step(lambda m: m - TOLERANCES[0], mark, shape=MARK_BITS, name="lowest").registered()
    across, shift = reach // CELL, CELL.bit_length() - 1
    left = wire(lambda x: x[shift:], raster.column)
    right = step(lambda x, last: last - (x | CELL - 1), raster.column, raster.last_column)
    is_inside = [
        step(
            lambda room, n=n: at_least(room, abs(n)),
            left if n < 0 else wire(lambda v: v[shift:-1], right),
            name="inside",
        )
        for n in range(-across, across + 1)
    ]
    pairs = []
    for each in _tried(raster, _in_cells(raster, _candidates(raster, halves), 2 * REACH_DOWN + 1)):
        taps = along_raster(each, range(-reach, reach + 1, CELL))
        alike = [
            step(_likeness, step(lambda a, b: a - b, tap, lowest, shape=MARK_BITS + 1))
            for tap in taps
        ]
        pairs += [
            step(
                _paired,
                parts_of(alike[x], slice(1)),
                parts_of(alike[~x], slice(1, 2)),
                is_inside[x],
                is_inside[~x],
            )
            for x in range(len(taps))
        ]
    found = step(lambda bits, own: Mux(own[-1], bits, 0), _any(pairs), mark, name="grade")
    bits = (wire(lambda v, n=n: v[n], found, name="grade") for n in range(len(MARGINS)))
    return [
        _any(row(_any(column(each, down)), beside)) for each, (down, beside) in zip(bits, MARGINS)
    ]
