"""Fitted tables in block RAM. Export must keep the contents of a memory that has `rom_style`."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from amaranth import Cat, Shape, Value

from unspeck.model.operators.windows import Plane

from ..logic import truth_table
from ..memory.ram import bits_per_block
from ..schedule.expressions import CYCLE, Interval
from ..schedule.graph import Table
from ..schedule.pipeline import Lag, Placed
from .values import Timed, record, wire


def _unwrapped(code: Timed, bounds: Interval) -> Timed:
    """The number within `bounds` whose low bits are `code`."""

    def entry(low: Value) -> Value:
        def top(n: int) -> int:
            return bounds.least + (n - bounds.least) % (1 << len(low)) >> len(low)

        return Cat(low, truth_table(top, low, bounds.shape.width - len(low)))

    return wire(entry, code, shape=bounds.shape, name="entry")


class Rom:
    """Tables of one shape that are read together. A read takes two cycles, and one a clock."""

    def __init__(self, *tables: Plane) -> None:
        self._bounds = [Interval(int(table.min()), int(table.max())) for table in tables]
        self._places = list(accumulate((each.shape.width for each in self._bounds), initial=0))
        # Each index gets whole address bits.
        self._index_bits = [(size - 1).bit_length() for size in tables[0].shape]
        gaps = [(0, (1 << bits) - size) for bits, size in zip(self._index_bits, tables[0].shape)]
        self._tables = [np.pad(table.astype(np.int64), gaps).ravel() for table in tables]
        self._words = self._packed(self._places)

    def _packed(self, places: Sequence[int]) -> list[int]:
        fields = zip(self._tables, pairwise(places))
        return np.sum([t % (1 << high - low) << low for t, (low, high) in fields], axis=0).tolist()

    def _entries(self, address: Timed) -> list[Timed]:
        """Where it saves a block, entries lose any top bits that their low bits imply."""
        bounds, block = self._bounds, bits_per_block(len(self._words))
        widths = [max((most - least).bit_length(), 1) for least, most in bounds]
        places = list(accumulate(widths, initial=0))
        if -(-places[-1] // block) == -(-self._places[-1] // block):
            places = self._places
        else:
            bounds = [Interval.of(Shape(width)) for width in widths]
        table = Table(tuple(self._packed(places)), places[-1])

        def build(lag: Lag, at: Placed, words: Sequence[Value]) -> list[Placed]:
            lag = lag.plus(Lag(cycles=1))
            return [
                at.pipeline.register([word[low:] for word in words], each.shape, lag, "entry")
                for low, each in zip(places, bounds)
            ]

        results = [(each, each.shape) for each in bounds]
        entries = record(
            build,
            [address],
            Lag(cycles=2),
            results,
            address.parts,
            "entry",
            setup=CYCLE,
            table=table,
        )
        return entries if bounds is self._bounds else list(map(_unwrapped, entries, self._bounds))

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
        return self._entries(address)

    def read(self, *indices: Timed | Value) -> Timed:
        (entry,) = self.read_all(*indices)
        return entry
