"""Known defects as a list: single pixels, whole rows and whole columns, counted from 0."""

from dataclasses import dataclass

import numpy as np

from unspeck.base.errors import InputError

from .operators.windows import Plane

#: The most that a core's defect table can hold.
MAX_ENTRIES = 16384


@dataclass(frozen=True)
class Defects:
    """`pixels` are (x, y)."""

    pixels: frozenset[tuple[int, int]] = frozenset()
    rows: frozenset[int] = frozenset()
    columns: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.pixels) + len(self.rows) + len(self.columns)

    def check_room(self, room: int) -> None:
        """Refuse a list that is too long for a core's table."""
        if len(self) > room:
            cure = f"give --defect-table {len(self)} or more"
            if len(self) > MAX_ENTRIES:
                cure = f"the largest holds {MAX_ENTRIES}, so drive the mask port instead"
            raise InputError(f"the list has {len(self)} defects and the table holds {room}; {cure}")

    @classmethod
    def from_mask(cls, mask: Plane) -> "Defects":
        """The shortest list that gives this mask."""
        rows, columns = np.asarray(mask.all(axis=1)), mask.all(axis=0) & ~mask.all()
        ys, xs = np.nonzero((mask != 0) & ~rows[:, None] & ~columns)
        whole = (frozenset(np.flatnonzero(each).tolist()) for each in (rows, columns))
        return cls(frozenset(zip(xs.tolist(), ys.tolist())), *whole)

    def mask(self, shape: tuple[int, ...]) -> Plane:
        """True at each defect, for a picture whose shape starts with its height and width."""
        (height, width), xs, ys = (
            shape[:2],
            [x for x, _ in self.pixels],
            [y for _, y in self.pixels],
        )
        for name, places, length in (
            ("x", [*xs, *self.columns], width),
            ("y", [*ys, *self.rows], height),
        ):
            if outside := [place for place in places if not 0 <= place < length]:
                raise InputError(f"a defect at {name} = {max(outside)} is outside {width}x{height}")
        mask = np.zeros((height, width), bool)
        mask[ys, xs] = mask[list(self.rows)] = mask[:, list(self.columns)] = True
        return mask
