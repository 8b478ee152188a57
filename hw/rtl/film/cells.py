"""A picture reduced to square cells, of which the last few rows are kept."""

from collections.abc import Callable
from typing import NamedTuple

from amaranth import Cat, Mux, Value

from ..datapath.storage import each_line
from ..datapath.values import Timed, parts_of, side_by_side, step, wire
from .raster import ColumnRam, Raster, over_last


class Cells(NamedTuple):
    """The finished cells above a pixel, nearest first, and which of their rows are in the frame."""

    rows: list[Timed]
    present: list[Timed]


def cells(
    raster: Raster,
    value: Timed,
    combine: Callable[[Timed, Timed], Timed],
    *,
    side: int,
    rows: int,
    total_bits: int,
    bits: int,
) -> Cells:
    """`combine` joins pixels, and has 0 as its identity. The top `bits` of the result are kept.

    One RAM gathers the row of cells that is coming in, and another holds the finished rows.
    """
    low, count = side.bit_length() - 1, value.parts
    across = over_last(combine, value, low)
    partial = ColumnRam(raster, side, total_bits, count)
    above = step(lambda word, y: Mux(y[:low].any(), word, 0), partial.read(value), raster.line)
    total = combine(wire(lambda v: v, across, shape=total_bits), above)
    total = wire(lambda v: v, total, shape=total_bits)
    partial.write(total)

    finished = ColumnRam(raster, side, bits, count * rows)
    word = finished.read(value)
    kept = [parts_of(word, slice(n * count, (n + 1) * count)) for n in range(rows)]
    newest = wire(lambda v: v[-bits:], total, name="cell")
    finished.write(side_by_side([newest, *kept[:-1]]), lambda y: y[:low].all())

    # A row is in the frame if its last line was. That is seen as the next line starts.
    def shifted_in(state: Value, active: Value, line: Value) -> Value:
        return Cat(active, Mux(line == 0, 0, Mux(line[:low].any(), state[1:], state[:-1])))

    history = each_line(raster.graph, rows + 1, shifted_in, raster.line)
    present = [wire(lambda h, n=n: h[n + 1], history, name="present") for n in range(rows)]
    return Cells(kept, present)
