"""Indexed colour. Filters work on the colours; the indices are found again afterwards."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from unspeck.model.operators.windows import Plane

from . import losses


@dataclass(frozen=True, eq=False)
class Palette:
    """`entries` has a row of RGB or RGBA for each index; an index is `depth` bits wide."""

    entries: Plane
    indices: Plane
    depth: int

    def look_up(self) -> tuple[Plane, Plane | None]:
        """The picture's colours, as one channel if every entry is grey, and its alpha."""
        if self.indices.max() >= len(self.entries):
            raise ValueError("a pixel points past the end of the palette")
        colours = self.entries[:, :3]
        if (colours == colours[:, :1]).all():
            colours = colours[:, 0]
        alpha = self.entries[:, 3:][self.indices] if self.entries.shape[1] > 3 else None
        return colours[self.indices], alpha

    def refitted(self, samples: Plane) -> Self | None:
        """A palette that shows exactly these colours, or None if it has no room for them.

        Pixels that are unchanged keep their index. New colours take indices that no pixel uses.
        """
        changed = np.atleast_3d(samples != self.look_up()[0]).any(axis=2)
        wanted = self.entries[self.indices[changed]]
        wanted[:, :3] = np.atleast_3d(samples)[changed]
        _, first, which = np.unique(_keys(wanted), return_index=True, return_inverse=True)
        index_of = {key: index for index, key in enumerate(_keys(self.entries).tolist())}
        chosen = np.array([index_of.get(key, -1) for key in _keys(wanted[first]).tolist()], int)

        used = np.zeros(max(1 << self.depth, len(self.entries)), bool)
        used[self.indices[~changed]] = used[chosen[chosen >= 0]] = True
        free, new = np.flatnonzero(~used[: 1 << self.depth]), chosen < 0
        if new.sum() > len(free) or chosen.max(initial=0) >> self.depth:
            losses.warn("the mended colours do not fit the palette, so it is left out")
            return None
        # Indices past the end go first, so that old entries last as long as they can.
        chosen[new] = free[np.argsort(free < len(self.entries), kind="stable")][: new.sum()]
        count = max(len(self.entries), chosen.max(initial=0) + 1)
        entries, indices = np.resize(self.entries, (count, wanted.shape[1])), self.indices.copy()
        entries[chosen], indices[changed] = wanted[first], chosen[which]
        return type(self)(entries, indices, self.depth)


def _keys(colours: Plane) -> Plane:
    """One number for each row of up to four 16-bit values."""
    shifts = 16 * np.arange(colours.shape[1], dtype=np.uint64)
    return (colours.astype(np.uint64) << shifts).sum(axis=1)
