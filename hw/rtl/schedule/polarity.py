"""Choosing which registers hold their value inverted.

An iCE40 carry chain can only add, so comparing two registers costs a row of inverters, in area and
in time, unless one of them is stored inverted. The logic before a register inverts for free.
"""

from collections.abc import Hashable


class Polarities:
    """Soft constraints that two things be stored alike or opposite. The earliest ones win."""

    #: Stands for everything that cannot be inverted.
    PLAIN: Hashable = "plain"

    def __init__(self) -> None:
        self._parent: dict[Hashable, tuple[Hashable, bool]] = {}

    def _root(self, item: Hashable) -> tuple[Hashable, bool]:
        opposite = False
        while item in self._parent:
            item, flipped = self._parent[item]
            opposite ^= flipped
        return item, opposite

    def prefer(self, a: Hashable, b: Hashable, *, opposite: bool) -> None:
        (root_a, flip_a), (root_b, flip_b) = self._root(a), self._root(b)
        if root_a is not root_b:
            child, parent = (root_a, root_b) if root_b is self.PLAIN else (root_b, root_a)
            self._parent[child] = parent, flip_a ^ flip_b ^ opposite

    def inverted(self, item: Hashable) -> bool:
        return self._root(item)[1]
