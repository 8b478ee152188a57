"""The range of tones around a pixel in the unmoved neighbours, from the search's own cells."""

from amaranth import Cat, Const, Mux

from unspeck.model.film.blocks import CELL, CELL_BITS
from unspeck.model.film.datapath import SEARCH_LINES
from unspeck.model.film.evidence import NEARBY

from ..datapath.values import Timed, ahead, along_raster, parts_of, side_by_side, step
from ..operators.arithmetic import exchange, maximum
from .cells import Cells
from .raster import Raster

#: The stored row of cells that lies on the line for which vectors are ready.
AGE = SEARCH_LINES // CELL - 1


def ranges(raster: Raster, stored: Cells) -> dict[str, Timed]:
    """For each window, two parts: how far the least cell is below the top, and the greatest."""
    whole = raster.is_whole(CELL)

    def ends(age: int) -> Timed:
        low, high = exchange(*(parts_of(stored.rows[age], slice(n, n + 1)) for n in (1, 2)))
        inside = step(lambda a, b: a & b, stored.present[age], whole, name="inside")
        depth = step(lambda v, counts: Mux(counts, ~v, 0), low, inside)
        return side_by_side([depth, step(lambda v, counts: Mux(counts, v, 0), high, inside)])

    found, tall, reached = {}, ends(AGE), 0
    for name, (down, across) in NEARBY.items():
        more = range(reached + 1, down + 1)
        tall, reached = (
            maximum(tall, *(ends(AGE + side * n) for n in more for side in (-1, 1))),
            down,
        )
        offsets = range(-CELL * across, CELL * across + 1, CELL)
        wide = maximum(
            *(
                step(lambda v, same: Mux(same, v, 0), *both)
                for both in zip(along_raster(tall, offsets), raster.same_line(offsets))
            )
        )
        found[name] = ahead(wide, lines=SEARCH_LINES)
    return found


def end_of(range: Timed, up: Timed) -> Timed:
    """The end of a range that faces a sample, in 8 bits."""
    spare = 8 - CELL_BITS
    return step(
        lambda depth, high, rising: Mux(
            rising, Cat(Const(-1, spare), high), (~depth).shift_left(spare)
        ),
        *(parts_of(range, slice(n, n + 1)) for n in (0, 1)),
        up,
        name="end",
    )
