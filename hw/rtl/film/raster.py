"""Sums along the raster, and RAM with a word for each group of columns."""

from collections.abc import Callable, Sequence
from typing import Any

from amaranth import Value

from ..config import MIN_SIZE
from ..datapath.frame import Frame
from ..datapath.position import beat_number, last_beat_number, line_number
from ..datapath.storage import Ram, each_line
from ..datapath.values import Timed, ahead, align, along_raster, step, wire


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
