"""Words that each column keeps from line to line, and from frame to frame."""

from collections.abc import Callable, Sequence
from operator import itemgetter

from amaranth import Cat, Mux, Shape, Signal

from ..config import MIN_SIZE
from ..datapath.frame import Frame
from ..datapath.storage import Ram, beat_number, is_active, last_beat_number, line_number
from ..datapath.values import Timed, align, leaving, step, wire
from ..schedule.pipeline import Placed


def down_columns(
    beside: Timed, shapes: Sequence[Shape], update: Callable[..., Sequence[Timed]], beats: int = 0
) -> Sequence[Timed]:
    """Some fields for each column. `update` gets them as the line before left them.

    It may look so many `beats` along the line.
    """
    graph, bits = beside.graph, sum(shape.width for shape in shapes)
    ram = Ram(
        graph,
        depth=graph.format.max_width,
        bits=bits,
        parts=beside.parts,
        within=MIN_SIZE - 1 - beats,
        beats=beats,
    )

    def address() -> Timed:
        return step(lambda x: x, beat_number(graph), name="address")

    word, fields, low = ram.read(align(address(), beside)[0]), [], 0
    for shape in shapes:
        fields.append(
            wire(itemgetter(slice(low, low + shape.width)), word, shape=shape, name="kept")
        )
        low += shape.width
    new = [wire(lambda v: v, each, shape=shape) for each, shape in zip(update(*fields), shapes)]
    ram.write(address(), wire(Cat, new, name="word"), is_active(graph))
    return new


def is_top(frame: Frame) -> Timed:
    return step(lambda line: line == 0, line_number(frame.graph), name="is_top")


def from_top(frame: Frame, kept: Timed) -> Timed:
    return step(lambda top, v: Mux(top, 0, v), is_top(frame), kept, shape=kept.shape())


def was_there(frame: Frame) -> Timed:
    """Whether the frame before was whole, and had this column."""
    m, columns = frame.m, Signal(range(frame.format.max_width), name="last_column")
    was_whole = Signal()

    def sample(last: Placed) -> None:
        with m.If(frame.started):
            m.d.sync += [columns.eq(last.parts[0]), was_whole.eq(frame.whole)]

    leaving([last_beat_number(frame.graph)], sample)
    return step(lambda x: was_whole & (x <= columns), beat_number(frame.graph), name="was_there")
