"""Packs the reads of many small tables into block RAMs, which have two ports each."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import memory
from amaranth.utils import ceil_log2

from ..memory.ram import bits_per_block
from .graph import Table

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
