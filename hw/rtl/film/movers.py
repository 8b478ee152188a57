"""Finds small things that move too fast for the block search, such as a ball, to protect them.

Like dirt, such a thing stands out from both neighbouring frames. Unlike dirt, it also shows in each
of them, equally far off on opposite sides. So:

1. Each pixel that stands out gets a 7-bit *mark*: present, light or dark, and its tone.
2. The same test on each neighbour, against the other two frames, gives its *candidates*.
3. Both are reduced to 4x4 cells, so that 13 rows of candidates take one narrow RAM.
4. A marked cell is a mover if, for any offset within reach, the frame before has a candidate of its
   tone at that offset and the frame after has one at the opposite offset.
"""

from amaranth import Cat, Mux, Value

from unspeck.model.film.datapath import SEARCH_LINES
from unspeck.model.film.movers import (
    CANDIDATE_STANDS_OUT,
    CELL,
    MARGIN,
    REACH_DOWN,
    STANDS_OUT,
    STILL,
    TONE_BITS,
)

from ..datapath.values import Timed, ahead, along_raster, parts_of, side_by_side, step
from ..datapath.window import column, row
from ..operators.arithmetic import at_least, distance, maximum, minimum, tree
from ..operators.codes import difference
from .classifier import Guide
from .raster import Raster, cells

MARK_BITS = TONE_BITS + 2
#: The candidates need no motion, so they are ready this many rows of cells before the marks.
LEAD = -(-SEARCH_LINES // CELL)


def _marks(own: Guide, one: Guide, other: Guide, least: int) -> Timed:
    def mark(level: Value, over: Value, under: Value) -> Value:
        above, below = (~d[-1] & at_least(d[:-1], least) for d in (over, under))
        tone = level[-TONE_BITS:] ^ (~above).replicate(TONE_BITS)
        return Mux(above | below, Cat(tone, above, 1), 0)

    over = difference(own.level, maximum(one.high, other.high))
    return step(
        mark, own.level, over, difference(minimum(one.low, other.low), own.level), name="mark"
    )


def _candidates(own: Guide, one: Guide, other: Guide) -> Timed:
    marks, apart = _marks(own, one, other, CANDIDATE_STANDS_OUT), distance(one.level, other.level)
    return step(lambda mark, d: Mux(at_least(d, STILL), 0, mark), marks, apart, name="candidate")


def _in_cells(raster: Raster, marks: Timed, reach: int, lead: int) -> list[Timed]:
    """The greatest mark in each cell, from `reach` rows below the pixel's to as many above.

    They are read once `lead` more rows than its own are finished.
    """
    ages = range(lead - reach, lead + reach + 1)
    sizes = {"side": CELL, "rows": ages.stop, "total_bits": MARK_BITS, "bits": MARK_BITS}
    stored = cells(raster, marks, maximum, **sizes)
    whole = raster.is_whole(CELL)
    rows = [
        step(lambda mark, a, b: Mux(a & b, mark, 0), stored.rows[n], stored.present[n], whole)
        for n in ages
    ]
    return [ahead(row, lines=CELL * (lead + 1)) for row in rows]


def _adjacent_pair(mark: Value) -> Value:
    """The top bits of the tone one step from a mark's, on the side where they differ from its own.

    Worked out once, they let every comparison find tones within one step with no subtractor.
    """
    pair = mark[1:TONE_BITS]
    return Mux(mark[0], pair + 1, pair - 1)[:TONE_BITS]


def _matches(mark: Value, adjacent: Value, candidate: Value) -> Value:
    """Both are present, both light or both dark, and their tones at most one step apart."""
    pair = candidate[1:TONE_BITS]
    near = (pair == mark[1:TONE_BITS]) | (pair == adjacent) & (candidate[0] != mark[0])
    return near & (candidate[TONE_BITS:] == mark[TONE_BITS:])


def _any(flags: list[Timed]) -> Timed:
    return tree(lambda some: step(lambda bits: Cat(bits).any(), some, name="any"), flags, 8)


def movers(
    raster: Raster, own: Guide, moved: list[Guide], unmoved: list[Guide], reach: int
) -> Timed:
    """`unmoved` are the frame and its neighbours as they enter."""
    marks = _marks(own, moved[0], moved[1], STANDS_OUT)
    present, before, after = unmoved
    candidates = side_by_side(
        [_candidates(before, present, after), _candidates(after, present, before)]
    )
    (mark,) = _in_cells(raster, marks, reach=0, lead=0)
    rows = [each.registered() for each in _in_cells(raster, candidates, REACH_DOWN, LEAD)]
    adjacent = step(_adjacent_pair, mark, name="adjacent")
    offsets = range(-reach, reach + 1, CELL)
    matches = [
        [step(_matches, mark, adjacent, tap, name="match") for tap in taps]
        for taps in zip(*(along_raster(each, offsets) for each in rows))
    ]
    same = raster.same_line(offsets)
    pairs = [
        step(
            lambda *flags: Cat(flags).all(),
            *(parts_of(matches[x][y], slice(1)), parts_of(matches[~x][~y], slice(1, 2))),
            *(same[x], same[~x]),
            name="pair",
        )
        for x in range(len(offsets))
        for y in range(len(rows))
    ]
    moving = step(lambda found, own: found & own[-1], _any(pairs), mark, name="moving")
    return _any(row(_any(column(moving, MARGIN)), MARGIN))
