"""Samples of fewer than 8 bits, and indexed colour. Filters work on 8-bit colours for both."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from unspeck.model.operators.windows import Plane

from . import losses


def stretch(stored: Plane, maxval: int | None) -> Plane:
    """Spread 0 to `maxval` over 8 bits, if it is narrower. `shrink` undoes this exactly."""
    if maxval is None or maxval >= 255:
        return stored
    table = (np.arange(maxval + 1) * 255 + maxval // 2) // maxval
    return table.astype(np.uint8)[stored.astype(np.uint8, copy=False)]


def shrink(samples: Plane, maxval: int | None) -> Plane:
    """The nearest values that a file with this `maxval` can store."""
    if maxval is None:
        return samples
    if maxval >= 255:
        return np.minimum(samples, maxval)
    return ((np.arange(256) * maxval + 127) // 255).astype(np.uint8)[samples]


def pack_rows(values: Plane, depth: int) -> Plane:
    """Pack each row at 1, 2, 4 or 8 bits a value, leftmost highest, padded to whole bytes."""
    per_byte = 8 // depth
    packed = np.zeros((len(values), -(-values.shape[1] // per_byte)), np.uint8)
    for place in range(per_byte):
        part = values[:, place::per_byte]
        packed[:, : part.shape[1]] |= part << (8 - depth * (place + 1))
    return packed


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
            losses.warn("the corrected colours do not fit the palette, so it is left out")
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
