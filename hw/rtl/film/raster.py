"""Sums along the raster, and a picture reduced to square cells."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from amaranth import Cat, Mux, Value

from ..config import MIN_SIZE
from ..datapath.frame import Frame
from ..datapath.storage import Ram, beat_number, each_line, last_beat_number, line_number
from ..datapath.values import Timed, ahead, align, along_raster, parts_of, side_by_side, step, wire


def over_last(combine: Callable[[Timed, Timed], Timed], value: Timed, count_bits: int) -> Timed:
    """Combine each beat with those before it, `2**count_bits` in all, in as many steps."""
    for bit in range(count_bits):
        value = combine(value, ahead(value, -(1 << bit)))
    return value


def add(a: Timed, b: Timed) -> Timed:
    return step(lambda x, y: x + y, a, b, name="sum")


class Raster:
    """Where each pixel is, at one pixel a clock. The counts go on while a frame is flushed."""

    def __init__(self, frame: Frame) -> None:
        self.graph = graph = frame.graph
        self.column, self.line = beat_number(graph), line_number(graph)
        self.last_column = last_beat_number(graph)

    def is_whole(self, side: int) -> Timed:
        """Whether the pixel is in a group of `side` columns that ends inside the frame."""
        return step(
            lambda x, last: x | side - 1 <= last, self.column, self.last_column, name="whole"
        )

    def same_line(self, offsets: Sequence[int]) -> list[Timed]:
        """Whether the pixel at each offset along the raster, of up to 48, is in this line."""
        tag = each_line(self.graph, 2, lambda count, _: count + 1)
        own, *others = along_raster(tag, [0, *offsets])
        return [step(lambda a, b: a == b, other, own, name="same_line") for other in others]


class ColumnRam:
    """A word for each group of `side` columns, with a part of `bits` for each of `parts`.

    What is written in one line can be read from `lines` lines later.
    """

    def __init__(self, raster: Raster, side: int, bits: int, parts: int, lines: int = 1) -> None:
        self._raster, self._low = raster, side.bit_length() - 1
        depth, within = -(-raster.graph.format.max_width // side), lines * MIN_SIZE - side
        self._ram = Ram(raster.graph, depth=depth, bits=bits, parts=parts, within=within)

    def _address(self) -> Timed:
        return step(lambda x: x[self._low :], self._raster.column, name="address")

    def read(self, beside: Timed) -> Timed:
        """`beside` is a value that the word to be written will depend on."""
        return self._ram.read(align(self._address(), beside)[0])

    def write(self, word: Timed, in_line: Callable[[Value], Any] = lambda line: 1) -> None:
        """Store `word` as it is at each group's last column, in the lines that are chosen."""
        column, line = self._raster.column, self._raster.line
        when = wire(lambda x, y: x[: self._low].all() & in_line(y), column, line, name="writing")
        self._ram.write(self._address(), word, when)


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
