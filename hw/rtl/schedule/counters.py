"""Counters of the beats and lines that pass a pipeline, and of its padding."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.utils import ceil_log2

from ..config import TALLEST, VideoFormat
from ..memory.delays import one_more
from ..memory.ram import inferred_memory
from .pipeline import Lag, Pipeline, Placed


def beat_counter(m: Module, pipeline: Pipeline, lag: Lag) -> Signal:
    """The beat's place in its line. It is the same at any lag in lines."""
    key = "beat", lag._replace(lines=0)
    if key not in pipeline.shared:
        beat = pipeline.shared[key] = Signal(range(pipeline.format.beats_per_line), name="beat")
        with m.If(pipeline.valid(lag.cycles)):
            m.d.sync += beat.eq(beat + 1)
            with m.If(pipeline.last_at(lag).parts[0]):
                m.d.sync += beat.eq(0)
    return pipeline.shared[key]


def columns_of(beat: Value, format: VideoFormat) -> list[Value]:
    """The column of each sample of a beat."""
    lane_bits = format.pixels_per_clock.bit_length() - 1
    lanes = (index // format.channels for index in range(format.samples_per_beat))
    return [Cat(Const(lane, lane_bits), beat) for lane in lanes]


def row_counter(m: Module, pipeline: Pipeline, lag: Lag) -> Signal:
    """The line's place in its frame, and 0 outside one."""
    row = Signal(range(TALLEST))
    with m.If(pipeline.valid(lag.cycles)):
        with m.If(pipeline.last_at(lag).parts[0]):
            m.d.sync += row.eq(row + 1)
        with m.If(~pipeline.active.at(lag).parts[0]):
            m.d.sync += row.eq(0)
    return row


def line_register(
    m: Module, pipeline: Pipeline, lag: Lag, bits: int, update: Callable[[Value, Value], Any]
) -> Signal:
    """Takes `update(itself, active)` as each line starts, and so is right a cycle after `lag`."""
    state, was_last = Signal(bits, name="line_state"), pipeline.last_at(lag).beats_ago(1)[0]
    with m.If(pipeline.valid(lag.cycles) & was_last):
        m.d.sync += state.eq(update(state, pipeline.active.at(lag).parts[0]))
    return state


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
