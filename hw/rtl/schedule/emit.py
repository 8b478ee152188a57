"""Turns a recorded datapath into hardware."""

from collections import Counter
from collections.abc import Callable
from functools import partial, wraps

from amaranth import Module

from ..datapath.frame import Frame
from ..datapath.pipeline import Lag, Pipeline, Timed, common_lag
from ..memory.ram import bits_per_block
from . import timing, waits
from .graph import Graph, Net
from .padding import lines_later
from .rings import LONGEST, Rings
from .roms import RomPool

Build = Callable[[Frame], Timed]


def _copy_at(value: Timed, lag: Lag) -> Timed | None:
    return next((copy for copy in value.copies if copy.lag == lag), None)


def _moved(value: Timed, beats: int, cycles: int, rings: Rings) -> Timed:
    while (left := cycles - value.lag.cycles) > 0:
        count = min(left, LONGEST) if left >= rings.shortest else 1
        lag = value.lag._replace(cycles=value.lag.cycles + count)
        if not (found := _copy_at(value, lag)):
            rings.delayed(value, count) if count > 1 else value.pipeline.delay(value)
        value = found or value.copies[-1]
    return value.at(value.lag._replace(beats=beats))


def _follow(value: Timed, wait: waits.Wait, rings: Rings) -> Timed:
    """Bring a value along its way. The lines that its column will hold are left to that."""
    for site, lines in sorted(Counter(wait.sites).items()):
        if not (wait.into_column and site == wait.last_site):
            value = _moved(value, *site, rings).lines_ago(lines)
    return _moved(value, *wait.end[1:], rings)


def emit(graph: Graph, pipeline: Pipeline, m: Module, rings: Rings) -> None:
    pipeline.delay_in_ram(from_cycles=rings.shortest, from_beats=5)
    lags = timing.lags(timing.needed(graph.operations))
    made: dict[Net, Timed] = {}
    roms = RomPool()
    block_bits = bits_per_block(pipeline.format.beats_per_line)
    for operation, its_waits in waits.plan(lags, block_bits).items():
        lag, operands = lags[operation], []
        for wait in its_waits:
            operands.append(_follow(made[wait.net].at(wait.start), wait, rings))
        keywords: dict[str, object] = {}
        if operation.delay.lines:
            keywords["older"] = lag.lines - operands[0].lag.lines
        if operation.table:
            keywords["words"] = [
                roms.read(operation.table, a, lag.cycles) for a in operands[0].parts
            ]
        made.update(zip(operation.results, operation.build(lag, *operands, **keywords)))
    rings.build(m)
    roms.build(m)


def scheduled(*, in_ram_from: int = 6) -> Callable[[Build], Build]:
    """Record a core's `build`, then place each of its operations where it costs least.

    It may use `step`, `wire`, windows, `Rom`, `Frame.sum` and whatever is made of those, but not a
    value's parts or a lag of its own choosing. Delays of `in_ram_from` cycles or more go in LUT
    RAM, which trades a register for each bit and cycle against one and a half LUTs for each bit.
    """

    def schedule(build: Build, frame: Frame) -> Timed:
        pipeline = frame.samples.pipeline
        graph = Graph(pipeline, frame.m)
        recording = frame.recorded_in(graph)
        outputs = [build(recording), recording.samples]
        if frame.padding is not None:
            outputs.append(graph.input(lines_later(frame.m, frame.padding, outputs[0].lag.lines)))
        placed: list[Timed] = []
        graph.output(outputs, common_lag(outputs), lambda result, *_: placed.append(result))
        emit(graph, pipeline, frame.m, Rings(in_ram_from))
        return placed[0]

    return lambda build: wraps(build)(partial(schedule, build))
