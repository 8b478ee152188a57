"""Delays of some cycles in LUT RAM. A chip that has none gets registers or block RAM."""

from collections import defaultdict

from amaranth import Cat, Module, Signal
from amaranth.lib import memory

from ..logic import truth_table
from ..memory.delay_line import SHALLOW
from .pipeline import Placed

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
