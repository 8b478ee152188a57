"""Known defects as a list: pixels, whole rows and columns, and patterns, counted from 0."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from unspeck.base.errors import InputError

from .operators.windows import Plane

#: The most that a core's defect table can hold.
MAX_ENTRIES = 16384


@dataclass(frozen=True)
class Defects:
    """`pixels` are (x, y). A pattern is every pixel with an x and a y from two ranges."""

    pixels: frozenset[tuple[int, int]] = frozenset()
    rows: frozenset[int] = frozenset()
    columns: frozenset[int] = frozenset()
    patterns: frozenset[tuple[range, range]] = frozenset()

    def __len__(self) -> int:
        return len(self.pixels) + len(self.rows) + len(self.columns)

    def check_room(self, room: int) -> None:
        """Refuse a list that is too long for a core's table."""
        if len(self) > room:
            cure = f"give --defect-table {len(self)} or more"
            if len(self) > MAX_ENTRIES:
                cure = f"the largest holds {MAX_ENTRIES}, so drive the mask port instead"
            raise InputError(f"the list has {len(self)} defects and the table holds {room}; {cure}")

    def spelt_out(self, room: int) -> "Defects":
        """With each pattern as single pixels, if a table has `room` for those."""
        if (count := sum(len(xs) * len(ys) for xs, ys in self.patterns)) > room:
            raise InputError(
                f"the list's patterns have {count} pixels and the table holds {room}; "
                "add --defect-patterns"
            )
        pixels = self.pixels.union(*(product(*each) for each in self.patterns))
        return Defects(pixels, self.rows, self.columns)

    @classmethod
    def from_mask(cls, mask: Plane) -> "Defects":
        """The shortest list that gives this mask."""
        rows, columns = np.asarray(mask.all(axis=1)), mask.all(axis=0) & ~mask.all()
        ys, xs = np.nonzero((mask != 0) & ~rows[:, None] & ~columns)
        down, across = (frozenset(np.flatnonzero(each).tolist()) for each in (rows, columns))
        return cls(frozenset(zip(xs.tolist(), ys.tolist())), down, across)

    def mask(self, shape: tuple[int, ...]) -> Plane:
        """True at each defect, for a picture whose shape starts with its height and width."""
        (height, width), xs, ys = (
            shape[:2],
            [x for x, _ in self.pixels],
            [y for _, y in self.pixels],
        )
        for name, places, length in (
            ("x", [*xs, *self.columns, *(each[-1] for each, _ in self.patterns)], width),
            ("y", [*ys, *self.rows, *(each[-1] for _, each in self.patterns)], height),
        ):
            if outside := [place for place in places if not 0 <= place < length]:
                raise InputError(f"a defect at {name} = {max(outside)} is outside {width}x{height}")
        mask = np.zeros((height, width), bool)
        mask[ys, xs] = mask[list(self.rows)] = mask[:, list(self.columns)] = True
        for pattern in self.patterns:
            mask[tuple(slice(each.start, each.stop, each.step) for each in pattern[::-1])] = True
        return mask
