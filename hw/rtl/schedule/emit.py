"""Turns a recorded datapath into hardware."""

import math
from collections import Counter

from ..memory.ram import bits_per_block
from . import delay_paths, timing
from .delay_paths import DelayPath
from .graph import Graph, Net, Tuning
from .origins import Origin
from .pipeline import Lag, Placed
from .rings import LONGEST, Rings
from .roms import RomPool

#: With LUT RAM, a delay of this many beats goes in it.
MANY_BEATS = 5


class _Delays:
    """Builds the delays that bring each value to its users."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self.rings = tuning, Rings()

    def _later(self, value: Placed, cycles: int) -> Placed:
        """A copy that is up to `cycles` later: as far as one register or one RAM takes it."""
        in_ring = cycles >= self._tuning.lut_ram_from
        in_block = cycles >= self._tuning.block_ram_from and value.pipeline.is_worth_ram(
            value, cycles
        )
        count = min(cycles, LONGEST) if in_ring else cycles if in_block else 1
        lag = value.lag.plus(Lag(cycles=count))
        if found := next((copy for copy in value.copies if copy.lag == lag), None):
            return found
        if in_ring:
            self.rings.delayed(value, count)
        elif in_block:
            value.pipeline.delay_with_others(value, count)
        else:
            value.pipeline.delay(value)
        return value.copies[-1]

    def _moved(self, value: Placed, beats: int, cycles: int) -> Placed:
        while value.lag.cycles < cycles:
            value = self._later(value, cycles - value.lag.cycles)
        return value.at(value.lag._replace(beats=beats))

    def follow(self, value: Placed, path: DelayPath) -> Placed:
        """Bring a value along its path. The lines that its column will hold are left to that."""
        value = value.at(path.start)
        for tap, lines in sorted(Counter(path.taps).items()):
            if not (path.into_column and tap == path.last_tap):
                value = self._moved(value, *tap).lines_ago(lines)
        return self._moved(value, *path.end[1:])


def emit(graph: Graph) -> None:
    """Schedule a graph, whose last operation is its output, and build it in its pipeline."""
    pipeline, tuning = graph.pipeline, graph.tuning
    if tuning.has_lut_ram:
        pipeline.delay_in_ram(from_cycles=tuning.lut_ram_from, from_beats=MANY_BEATS)
    else:
        pipeline.delay_in_ram(from_cycles=tuning.block_ram_from, registered=True)
    lags = timing.lags(timing.needed(graph.operations), tuning.merge_steps)
    made: dict[Net, Placed] = {}
    delays, roms = _Delays(tuning), RomPool()

    def operand(path: DelayPath) -> Placed:
        source = path.net.source
        if not source.is_local:
            return delays.follow(made[path.net], path)
        if (key := (source, path.end)) not in pipeline.shared:
            pipeline.shared[key] = source.build(path.end)[0]
        return pipeline.shared[key]

    # A stop at a line memory would cut a delay in block RAM in two, and cost another block.
    fills_blocks = tuning.block_ram_from == math.inf
    block_bits = bits_per_block(pipeline.format.beats_per_line) if fills_blocks else None
    for operation, paths in delay_paths.plan(lags, block_bits).items():
        lag, operands = lags[operation], list(map(operand, paths))
        pipeline.origin, keywords = operation.origin, {}
        if operation.table:
            keywords["words"] = [
                roms.read(operation.table, a, lag.cycles, operation.origin.named("table"))
                for a in operands[0].parts
            ]
        made.update(zip(operation.results, operation.build(lag, *operands, **keywords)))
    pipeline.origin = Origin()
    delays.rings.build(graph.m)
    roms.build(graph.m)
