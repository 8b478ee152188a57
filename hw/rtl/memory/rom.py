"""Fitted tables in block RAM. Export must keep the contents of a memory that has `rom_style`."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from amaranth import Cat, Module, Shape, Value
from amaranth.lib import memory

from unspeck.model.operators.windows import Plane

from ..datapath.pipeline import Timed, wire
from ..operators.arithmetic import truth_table
from ..schedule.graph import Recorded, Table
from ..schedule.ranges import Interval
from .ram import bits_per_block

#: A block RAM has two ports, so one copy of a table serves two readers.
PORTS = 2


def _unwrapped(code: Timed, bounds: Interval) -> Timed:
    """The number within `bounds` whose low bits are `code`."""

    def entry(low: Value) -> Value:
        def top(n: int) -> int:
            return bounds.least + (n - bounds.least) % (1 << len(low)) >> len(low)

        return Cat(low, truth_table(top, low, bounds.shape.width - len(low)))

    return wire(entry, code, shape=bounds.shape, name="entry")


class Rom:
    """Tables of one shape that are read together. A read takes two cycles, and one a clock."""

    def __init__(self, m: Module, *tables: Plane) -> None:
        self._m, self._ports = m, 0
        self._bounds = [Interval(int(table.min()), int(table.max())) for table in tables]
        self._shapes = [bounds.shape for bounds in self._bounds]
        self._places = list(accumulate((shape.width for shape in self._shapes), initial=0))
        # Each index gets whole address bits.
        self._index_bits = [(size - 1).bit_length() for size in tables[0].shape]
        gaps = [(0, (1 << bits) - size) for bits, size in zip(self._index_bits, tables[0].shape)]
        self._tables = [np.pad(table.astype(np.int64), gaps).ravel() for table in tables]
        self._words = self._packed(self._places)

    def _packed(self, places: Sequence[int]) -> list[int]:
        fields = zip(self._tables, pairwise(places))
        return np.sum([t % (1 << high - low) << low for t, (low, high) in fields], axis=0).tolist()

    def _recorded(self, address: Recorded) -> list[Timed]:
        """Where it saves a block, entries lose any top bits that their low bits imply."""
        bounds, block = self._bounds, bits_per_block(len(self._words))
        widths = [max((most - least).bit_length(), 1) for least, most in bounds]
        places = list(accumulate(widths, initial=0))
        if -(-places[-1] // block) == -(-self._places[-1] // block):
            places = self._places
        else:
            bounds = [Interval.of(Shape(width)) for width in widths]
        table = Table(tuple(self._packed(places)), places[-1])
        entries = address.graph.read(address, table, list(zip(places, bounds)))
        return entries if bounds is self._bounds else list(map(_unwrapped, entries, self._bounds))

    def _port(self, address: Value) -> Value:
        if self._ports % PORTS == 0:
            self._copy = memory.Memory(
                shape=self._places[-1],
                depth=len(self._words),
                init=self._words,
                attrs={"rom_style": "block"},
            )
            self._m.submodules += self._copy
        self._ports += 1
        port = self._copy.read_port()
        self._m.d.comb += port.addr.eq(address)
        return port.data

    def read_all(self, *indices: Timed | Value) -> list[Timed]:
        """Each table's entry. An index that is a plain value must hold still during a frame."""

        def address_of(moving: Sequence[Value]) -> Value:
            rest = iter(moving)
            values = [next(rest) if isinstance(index, Timed) else index for index in indices]
            fields = [
                Cat(v, [0] * bits)[:bits] for v, bits in zip(values, self._index_bits, strict=True)
            ]
            return Cat(reversed(fields))

        address = wire(address_of, [i for i in indices if isinstance(i, Timed)], name="address")
        if isinstance(address, Recorded):
            return self._recorded(address)
        words = [self._port(part) for part in address.parts]
        lag = address.lag._replace(cycles=address.lag.cycles + 1)
        return [
            address.pipeline.register([word[low:high] for word in words], shape, lag, "entry")
            for shape, (low, high) in zip(self._shapes, pairwise(self._places))
        ]

    def read(self, *indices: Timed | Value) -> Timed:
        (entry,) = self.read_all(*indices)
        return entry
