"""Counters of the beats and lines that pass one lag of a pipeline."""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Const, Module, Signal, Value

from ..config import TALLEST, VideoFormat
from .pipeline import Lag, Pipeline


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
