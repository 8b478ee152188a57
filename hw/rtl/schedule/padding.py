"""Delays the tag of padding beats by whole lines, with no line memory."""

from amaranth import Module, Signal
from amaranth.utils import ceil_log2

from ..memory.delay_line import one_more
from ..memory.ram import inferred_memory
from .pipeline import Lag, Placed


def lines_later(m: Module, padding: Placed, lines: int) -> Placed:
    """Padding only ever ends a line, so a line's last real column says all there is to say.

    In a line that belongs to no frame, the result is undefined.
    """
    if lines < 2:
        return padding
    pipeline, bits = padding.pipeline, ceil_log2(lines + 1)
    valid, last = pipeline.valid(0), pipeline.last.parts[0]
    column = Signal(range(pipeline.format.beats_per_line), name="padding_column")
    tail = Signal(bits, init=lines - 1, name="padding_tail")
    head, later = Signal(bits, name="padding_head"), Signal(name="padding")
    m.submodules.line_ends = ends = inferred_memory(len(column), 1 << bits, None)
    reader = ends.read_port()
    writer = ends.write_port()
    m.d.comb += [
        writer.en.eq(valid & ~padding.parts[0]),
        writer.addr.eq(tail),
        writer.data.eq(column),
        reader.en.eq(valid & last),
        reader.addr.eq(head),
    ]
    with m.If(valid):
        m.d.sync += [column.eq(column + 1), later.eq(~last & (later | (column == reader.data)))]
        with m.If(last):
            m.d.sync += [column.eq(0), tail.eq(one_more(tail)), head.eq(one_more(head))]
    return padding.copy([later], Lag(lines=lines))
