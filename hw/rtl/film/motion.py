"""The block search, and the neighbouring frames read along its vectors.

A row of blocks is searched during eight lines, called passes. Pass p tries the vertical offsets
2p - 7 and 2p - 6, on even and odd beats. While a block's eight beats go by, its own cells are held
and the neighbour's slide past them, so each of eight lanes sees four horizontal offsets. The
offsets come in rising order, and the last pass falls on the line after its cells are finished.
"""

from typing import NamedTuple

from amaranth import Cat, Const, Mux, Value

from unspeck.model.film.datapath import SEARCH_LINES
from unspeck.model.film.motion import (
    ACROSS,
    BLOCK,
    BLOCKS_BESIDE,
    CAP,
    CELL,
    CELL_BITS,
    DOWN,
    OUTSIDE,
    PENALISED_CELLS,
    PENALTY,
    RIM,
    ROWS,
)

from ..datapath.storage import Ram, each_line, held
from ..datapath.values import (
    Timed,
    ahead,
    along_raster,
    parts_of,
    regroup,
    side_by_side,
    steady,
    step,
    wire,
)
from ..operators.arithmetic import at_least, minimum, one_hot_mux, total, truth_table
from ..operators.codes import difference
from .raster import Cells, ColumnRam, Raster, add, cells, over_last

COLUMNS = BLOCK // CELL
LANES = len(ACROSS) // COLUMNS
#: The first row of blocks has its first pass in this line, and each has its last in this pass.
FIRST_LINE, LAST_PASS = 16, 6
#: A vector is coded as its offsets plus these. The cost lies above both, so the least key wins.
ZERO_ACROSS, ZERO_DOWN = -ACROSS[0], 1 - DOWN[0]
VECTOR_BITS, COST_BITS = 9, 11
KEY_BITS = VECTOR_BITS + COST_BITS


class Motion(NamedTuple):
    """The coded vector and the cost of the block that is `SEARCH_LINES` above each pixel."""

    across: Timed
    down: Timed
    cost: Timed


def _age(row: int, turn: int, odd: int | None) -> int:
    """Which of the stored rows is a block's `row`, in pass `turn`; a neighbour's, given `odd`."""
    newest = (FIRST_LINE + turn) // CELL - 1
    return newest - row - (0 if odd is None else 2 * turn + odd - ZERO_DOWN)


def _rows(raster: Raster, stored: Cells, own: bool) -> tuple[list[Timed], list[Timed]]:
    """The rows to compare in this beat, and whether each is in the frame."""
    code = wire(lambda x, y: Cat(x[0], y[:3]), raster.column, raster.line)
    tried = range(0 if own else ZERO_DOWN + DOWN[0], ZERO_DOWN + DOWN.stop)
    ages = {n: _age(0, n // 2, None if own else n % 2) for n in tried}
    selects = {
        age: step(
            lambda c, age=age: truth_table(lambda n: ages.get(n) == age, c, 1), code, name="select"
        )
        for age in sorted(set(ages.values()))
    }
    which = slice(1) if own else slice(1, None)

    def picked(sources: list[Timed], row: int) -> Timed:
        return step(one_hot_mux, list(selects.values()), [sources[age - row] for age in selects])

    values = [parts_of(row, which) for row in stored.rows]
    return [picked(values, row) for row in ROWS], [picked(stored.present, row) for row in ROWS]


def _capped(difference: Value, counts: Value) -> Value:
    low, negative = difference[:4], difference[-1]
    near = Mux(negative, difference[4:].all() & low.any(), ~difference[4:].any())
    size = truth_table(lambda n: -n % 16 if n > 15 else n, Cat(low, negative), 4)
    return Mux(counts, Mux(near, size, CAP), OUTSIDE)


def halved(raster: Raster, guides: Timed) -> Cells:
    """`guides` has a part for the frame, then one for each neighbour."""
    rows = _age(ROWS[0], 0, 1) + 1
    return cells(raster, guides, add, side=CELL, rows=rows, total_bits=10, bits=CELL_BITS)


def _block_costs(raster: Raster, stored: Cells) -> Timed:
    """One part for each lane and neighbour."""
    (own_rows, own_present), (others, present) = (_rows(raster, stored, o) for o in (True, False))
    offsets, whole = [CELL * offset for offset in ACROSS], raster.is_whole(CELL)
    inside = [
        step(lambda a, b: a & b, *both, name="inside")
        for both in zip(raster.same_line(offsets), along_raster(whole, offsets))
    ]
    starts_block = wire(lambda x: ~x[:3].any(), raster.column, name="starts_block")
    gaps = []
    for own, other, *both in zip(own_rows, others, own_present, present):
        row_counts = step(lambda a, b: a & b, *both, name="row_counts")
        sliding = along_raster(other, offsets)
        for column, coming in enumerate(along_raster(own, range(0, BLOCK, CELL))):
            cell, seen = held(coming, starts_block), side_by_side(sliding[column::COLUMNS])
            flags = [flag for flag in inside[column::COLUMNS] for _ in range(other.parts)]
            difference = step(lambda a, b: a - b, seen, cell, name="gap")
            counts = side_by_side(flags), row_counts
            gaps.append(step(lambda d, a, b: _capped(d, a & b), difference, *counts, shape=4))
    return step(lambda c, whole: Mux(whole, c, 0), total(gaps), raster.is_whole(BLOCK))


def _with_blocks_beside(raster: Raster, cost: Timed) -> Timed:
    offsets = range(-BLOCK * BLOCKS_BESIDE, BLOCK * BLOCKS_BESIDE + 1, BLOCK)
    terms = [
        step(lambda c, same: Mux(same, c, 0), *both, name="beside")
        for both in zip(along_raster(cost, offsets), raster.same_line(offsets))
    ]
    return total(terms)


def _size(difference: Value) -> Value:
    return truth_table(
        lambda n: min(n, (1 << len(difference)) - n, 31), difference.as_unsigned(), 5
    )


def _penalties(raster: Raster, above: Timed) -> Timed:
    """For each lane and neighbour, the cost of leaving the vector of the block above."""
    still, column, line = ZERO_ACROSS | ZERO_DOWN << 5, raster.column, raster.line
    vector = step(lambda v, y: Mux(at_least(y, FIRST_LINE + BLOCK), v, still), above, line)
    lanes = [Const(n, 3) for n in range(LANES) for _ in range(vector.parts)]
    tried = regroup(lambda x: [Cat(x[0][1:3], lane) for lane in lanes], column)
    across = step(lambda a, v: a - v[:5], tried, vector)
    down = step(lambda x, y, v: Cat(x[0], y[:3]) - v[5:], column, line, vector)
    apart = add(step(_size, across), step(_size, down))
    penalty = step(lambda n: Mux(n[4:].any(), PENALISED_CELLS, n[:4]), apart, name="penalty")
    return penalty.registered()  # a cycle to reach the lanes, which are spread over the chip


def _best_of_pass(raster: Raster, costs: Timed) -> Timed:
    """At a block's last beat, the least key of the 64 that its beats have tried."""
    sides = costs.parts // LANES
    lanes = [
        wire(lambda c, n=n: Cat(Const(n, 3), c), parts_of(costs, slice(n * sides, (n + 1) * sides)))
        for n in range(LANES)
    ]
    best = minimum(*lanes)

    def key(found: Value, x: Value, y: Value) -> Value:
        down = Cat(x[0], y[:3])
        return Cat(x[1:3], found[:3], down, found[3:] | (down == 0).replicate(COST_BITS))

    keys = step(key, best, raster.column, raster.line, name="key")
    return over_last(minimum, keys, 3)


def search(raster: Raster, stored: Cells) -> list[Motion]:
    """The best vector of each block, into each neighbour.

    A block's vectors are tried in passes, one on each of its lines, so that the search keeps up
    with one pixel a clock. A RAM with a word for each block holds the best so far.
    """
    sides, shift = stored.rows[0].parts - 1, PENALTY.bit_length() - 1
    costs = _with_blocks_beside(raster, _block_costs(raster, stored))
    # The line after the last pass is idle, which gives the vector time to come round.
    above = ColumnRam(raster, BLOCK, VECTOR_BITS, sides, lines=2)
    costs = step(
        lambda cost, n: Cat(cost[:shift], cost[shift:] + n),
        *(costs, _penalties(raster, above.read(costs))),
        shape=COST_BITS,
    )
    found = _best_of_pass(raster, costs)

    blocks = ColumnRam(raster, BLOCK, KEY_BITS, 2 * sides)
    word = blocks.read(costs)
    so_far, settled = parts_of(word, slice(sides)), parts_of(word, slice(sides, None))
    so_far = step(lambda k, y: k | (y[:3] == 0).replicate(KEY_BITS), so_far, raster.line)
    best = minimum(found, so_far)
    latest = step(lambda new, old, y: Mux(y[:3] == LAST_PASS, new, old), best, settled, raster.line)
    blocks.write(side_by_side([best, latest]))
    above.write(wire(lambda k: k[:VECTOR_BITS], best), lambda y: y[:3] == LAST_PASS)

    # The pixels right of the last whole block keep that block's vector.
    keys = held(settled, raster.is_whole(BLOCK))
    fields = slice(5), slice(5, VECTOR_BITS), slice(VECTOR_BITS, None)
    return [
        Motion(*(regroup(lambda k, n=n, bits=bits: [k[n][bits]], keys) for bits in fields))
        for n in range(sides)
    ]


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
