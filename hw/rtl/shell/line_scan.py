"""Turns an endless run of lines into the one frame that a sequencer needs."""

from amaranth import Module, Signal, Value

from .sequencer import Sequencer


def only_first_start(m: Module, front: Sequencer, first: Value) -> Value:
    """A start of frame at the first whole line, and again only when the width has changed.

    A line is known to be whole if it has `first`, or follows one that has ended.
    """
    has_begun = Signal()
    after_line = Signal()
    width = Signal(16)
    start = (first | after_line) & ~has_begun
    is_same_width = Signal(init=1)
    m.d.sync += is_same_width.eq(~has_begun | (width == front.frame_width))
    with m.If(~has_begun):
        m.d.sync += width.eq(front.frame_width)
    with m.If(front.i.valid & front.i.ready):
        m.d.sync += [after_line.eq(front.i.payload.last), has_begun.eq(has_begun | start)]
    with m.If(~is_same_width):
        m.d.sync += has_begun.eq(0)
    return start
