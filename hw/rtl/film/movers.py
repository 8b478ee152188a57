"""Finds small things that move too fast for the block search, such as a ball."""

from amaranth import Cat, Mux, Value

from unspeck.model.film.movers import (
    CELL,
    LIKE_STANDS_OUT,
    MARGIN,
    REACH_ACROSS,
    REACH_DOWN,
    STANDS_OUT,
    STILL,
    TONE_BITS,
)

from ..datapath.pipeline import Lag, Timed, step
from ..datapath.window import column, row
from ..operators.arithmetic import at_least, distance, maximum, minimum, tree
from ..operators.codes import difference
from .cells import cells
from .evidence import Guide
from .raster import Places, earlier, parts_of, side_by_side

MARK_BITS = TONE_BITS + 2


def _marks(own: Guide, one: Guide, other: Guide, least: int) -> Timed:
    def mark(level: Value, over: Value, under: Value) -> Value:
        above, below = (~d[-1] & at_least(d[:-1], least) for d in (over, under))
        tone = level[-TONE_BITS:] ^ (~above).replicate(TONE_BITS)
        return Mux(above | below, Cat(tone, above, 1), 0)

    over = difference(own.level, maximum(one.high, other.high))
    return step(
        mark, own.level, over, difference(minimum(one.low, other.low), own.level), name="mark"
    )


def _likes(own: Guide, one: Guide, other: Guide) -> Timed:
    marks, apart = _marks(own, one, other, LIKE_STANDS_OUT), distance(one.level, other.level)
    return step(lambda mark, d: Mux(at_least(d, STILL), 0, mark), marks, apart, name="like")


def _in_cells(raster: Places, marks: Timed, ages: range, lines: int) -> list[Timed]:
    """Rows of the cells' greatest marks, as seen from a line that lags by `lines`."""
    sizes = {"side": CELL, "rows": ages.stop, "total_bits": MARK_BITS, "bits": MARK_BITS}
    stored = cells(raster, marks, maximum, **sizes)
    whole = raster.is_whole(stored.rows[0].lag, CELL)
    rows = [
        step(lambda mark, a, b: Mux(a & b, mark, 0), stored.rows[n], stored.present[n], whole)
        for n in ages
    ]
    return [Timed(row.pipeline, row.parts, row.lag._replace(lines=lines), "mark") for row in rows]


def _beside(mark: Value) -> Value:
    """Of the two pairs of tones that hold a mark's own and those next to it, the other pair."""
    pair = mark[1:TONE_BITS]
    return Mux(mark[0], pair + 1, pair - 1)[:TONE_BITS]


def _alike(mark: Value, beside: Value, like: Value) -> Value:
    pair = like[1:TONE_BITS]
    near = (pair == mark[1:TONE_BITS]) | (pair == beside) & (like[0] != mark[0])
    return near & (like[TONE_BITS:] == mark[TONE_BITS:])


def _any(flags: list[Timed]) -> Timed:
    return tree(lambda some: step(lambda bits: Cat(bits).any(), some, name="any"), flags, 8)


def movers(raster: Places, own: Guide, moved: list[Guide], unmoved: list[Guide]) -> Timed:
    """`unmoved` are the frame and its neighbours as they enter."""
    marks = _marks(own, moved[0], moved[1], STANDS_OUT)
    present, before, after = unmoved
    likes = side_by_side([_likes(before, present, after), _likes(after, present, before)])
    # The rows of cells in both stores must start on the same line.
    ahead = -(-(marks.lag.lines - likes.lag.lines) // CELL)
    lines = likes.lag.lines + CELL * ahead
    marks = marks.at(Lag(lines, marks.lag.beats, marks.arrival(lines)))
    centre = CELL * REACH_ACROSS
    likes = likes.at(Lag(likes.lag.lines, marks.lag.beats - centre, marks.lag.cycles))

    (mark,) = _in_cells(raster, marks, range(1), lines + CELL)
    rows = _in_cells(raster, likes, range(ahead - REACH_DOWN, ahead + REACH_DOWN + 1), lines + CELL)
    rows, beside = [each.later(1) for each in rows], step(_beside, mark, name="beside")
    taps = range(0, 2 * centre + 1, CELL)
    alike = [
        [step(_alike, mark, beside, earlier(each, tap, centre), name="alike") for each in rows]
        for tap in taps
    ]
    same = raster.same_line(rows[0].lag._replace(lines=0), taps, centre)
    same = [
        Timed(each.pipeline, each.parts, each.lag._replace(lines=mark.lag.lines)) for each in same
    ]
    pairs = [
        step(
            lambda *flags: Cat(flags).all(),
            *(parts_of(alike[x][y], slice(1)), parts_of(alike[~x][~y], slice(1, 2))),
            *(same[x], same[~x]),
            name="pair",
        )
        for x in range(len(taps))
        for y in range(len(rows))
    ]
    moving = step(lambda found, own: found & own[-1], _any(pairs), mark, name="moving")
    return _any(row(_any(column(moving, MARGIN)), MARGIN))
