"""Turns a recorded datapath into hardware, with its delays and tables packed into RAM."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import memory
from amaranth.utils import ceil_log2

from ..logic import truth_table
from ..memory.delays import SHALLOW
from ..memory.ram import bits_per_block
from . import delay_paths, timing
from .delay_paths import DelayPath
from .graph import Graph, Net, Table, Tuning
from .origins import Origin
from .pipeline import Lag, Placed

#: One LUT RAM and its register.
LONGEST = SHALLOW + 1
#: Delays of one length that start within this many cycles are near enough to share a counter.
REGION = 32


class Rings:
    """Each ring reads an address just before writing it, so that one counter does for both."""

    def __init__(self) -> None:
        self._rings: dict[tuple[int, int], list[tuple[Placed, Placed]]] = defaultdict(list)

    def delayed(self, value: Placed, cycles: int) -> Placed:
        lag = value.lag._replace(cycles=value.lag.cycles + cycles)
        later = value.new_copy(lag)
        self._rings[cycles, value.lag.cycles // REGION].append((value, later))
        return later

    def build(self, m: Module) -> None:
        for (cycles, region), pairs in self._rings.items():
            early, late = (Cat(value.parts for value in side) for side in zip(*pairs))
            place = Signal(range(cycles - 1), name=f"ring{cycles}_{region}_place")
            ram = memory.Memory(shape=len(early), depth=1 << len(place), init=[])
            m.submodules[f"ring{cycles}_{region}"] = ram
            reader = ram.read_port()
            writer = ram.write_port()
            m.d.sync += place.eq(truth_table(lambda n: (n + 1) % (cycles - 1), place, len(place)))  # noqa: B023
            m.d.comb += [
                writer.en.eq(1),
                writer.addr.eq(place),
                writer.data.eq(early),
                reader.addr.eq(place),
                late.eq(reader.data),
            ]


#: Reads that are further apart than this many cycles are too far apart on the chip to share.
NEARBY = 70


class _Read(NamedTuple):
    """One port's worth of a read."""

    table: Table
    address: Value
    data: Value
    cycle: int
    name: str


def _fits(table: Table) -> bool:
    return table.width <= bits_per_block(len(table.words))


def _joined(a: Table, b: Table) -> tuple[Table, int, int] | None:
    """One block's contents that hold both, and the first word and lowest bit of `b` in them."""
    if a == b:
        return a, 0, 0
    depth = max(len(a.words), len(b.words))
    first, second = (each.words + (0,) * (depth - len(each.words)) for each in (a, b))
    stacked = Table(first + second, max(a.width, b.width))
    abreast = Table(tuple(x | y << a.width for x, y in zip(first, second)), a.width + b.width)
    if _fits(stacked):
        return stacked, depth, 0
    return (abreast, 0, a.width) if _fits(abreast) else None


class RomPool:
    """Collects reads, and then makes as few ROMs as serve them all."""

    def __init__(self) -> None:
        self._reads: list[_Read] = []

    def read(self, table: Table, address: Value, cycle: int, name: str) -> Value:
        """The word at `address`, a cycle later."""
        word, step = Signal(table.width, name=""), bits_per_block(len(table.words))
        address = Cat(address, Const(0, 16))[: ceil_log2(len(table.words))]
        for low in range(0, table.width, step):
            width = min(step, table.width - low)
            piece = Table(tuple(entry >> low & (1 << width) - 1 for entry in table.words), width)
            self._reads.append(_Read(piece, address, word[low : low + width], cycle, name))
        return word

    def build(self, m: Module) -> None:
        reads, single = self._reads, set(range(len(self._reads)))

        def preference(pair: Sequence[int]) -> tuple[bool, int]:
            a, b = (reads[n] for n in pair)
            return a.table != b.table, abs(a.cycle - b.cycle)

        for pair in sorted(combinations(range(len(reads)), 2), key=preference):
            a, b = (reads[n] for n in pair)
            near = single.issuperset(pair) and abs(a.cycle - b.cycle) <= NEARBY
            if near and (found := _joined(a.table, b.table)):
                single.difference_update(pair)
                _add_rom(m, f"{a.name}{pair[0]}", found[0], (a, 0, 0), (b, *found[1:]))
        for n in sorted(single):
            _add_rom(m, f"{reads[n].name}{n}", reads[n].table, (reads[n], 0, 0))


def _add_rom(m: Module, name: str, table: Table, *ports: tuple[_Read, int, int]) -> None:
    rom = memory.Memory(
        shape=table.width, depth=len(table.words), init=table.words, attrs={"rom_style": "block"}
    )
    m.submodules[name] = rom
    for read, first_word, lowest_bit in ports:
        port = rom.read_port()
        m.d.comb += [port.addr.eq(read.address | first_word), read.data.eq(port.data[lowest_bit:])]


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
