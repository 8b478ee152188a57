"""A picture reduced to square cells, of which the last few rows are kept."""

from collections.abc import Callable
from typing import NamedTuple

from amaranth import Cat, Mux

from ..datapath.pipeline import Timed, step, wire
from .raster import ColumnRam, Places, over_last, side_by_side, sooner


class Cells(NamedTuple):
    """The finished cells above a pixel, nearest first, and which of their rows are in the frame."""

    rows: list[Timed]
    present: list[Timed]


def cells(
    raster: Places,
    value: Timed,
    combine: Callable[[Timed, Timed], Timed],
    *,
    side: int,
    rows: int,
    total_bits: int,
    bits: int,
) -> Cells:
    """`combine` joins pixels, and has 0 as its identity. The top `bits` of the result are kept."""
    low, count = side.bit_length() - 1, len(value.parts)
    across = over_last(combine, value, low).later(2)
    partial = ColumnRam(raster, side, total_bits, count)
    before = sooner(across.lag, 1)
    above = step(
        lambda word, y: Mux(y[:low].any(), word, 0), partial.read(before), raster.line(before)
    )
    total = combine(wire(lambda v: v, across, shape=total_bits), above)
    total = wire(lambda v: v, total, shape=total_bits)
    partial.write(total)

    finished = ColumnRam(raster, side, bits, count * rows)
    word = finished.read(total.lag)
    kept = [
        Timed(word.pipeline, word.parts[n * count : (n + 1) * count], word.lag, "cell")
        for n in range(rows)
    ]
    newest = wire(lambda v: v[-bits:], total, name="cell")
    finished.write(side_by_side([newest, *kept[:-1]]), lambda y: y[:low].all())

    # A row is in the frame if its last line was. That is seen as the next line starts.
    before = sooner(total.lag, 1)
    line = raster.line(before).parts[0]
    history = raster.each_line(
        total.lag,
        rows + 1,
        lambda state, active: Cat(
            active, Mux(line == 0, 0, Mux(line[:low].any(), state[1:], state[:-1]))
        ),
    )
    flags = history.parts[0][1:]
    return Cells(kept, [Timed(word.pipeline, [flag], word.lag, "present") for flag in flags])
