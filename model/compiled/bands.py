"""Shares the lines of some planes among threads, whatever the pace of each."""

import threading
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane

#: The words of `Band.ends`.
NEXT, BOTTOM = range(2)


class Band(NamedTuple):
    """Lines of one plane. As it goes, the machine code writes `NEXT` and reads `BOTTOM`."""

    plane: int
    ends: Plane

    @property
    def left(self) -> int:
        return int(self.ends[BOTTOM] - self.ends[NEXT])


class Bands:
    """Gives out whole planes, and then the lower half of the band that has most left to do.

    If a thread has passed its new bottom by then, two threads write the same samples there.
    """

    def __init__(self, planes: int, height: int, overlap: int) -> None:
        self._waiting = [Band(plane, np.array([0, height], np.int64)) for plane in range(planes)]
        self._given: list[Band] = []
        self._overlap, self._lock = overlap, threading.Lock()

    def take(self) -> Band | None:
        with self._lock:
            band = self._waiting.pop() if self._waiting else self._split()
            if band is not None:
                self._given.append(band)
            return band

    def _split(self) -> Band | None:
        longest = max(self._given, key=lambda band: band.left)
        # A new band has to work through its overlap first.
        lines, bottom = (longest.left - self._overlap) // 2, int(longest.ends[BOTTOM])
        if lines <= self._overlap // 2 + 2:
            return None
        longest.ends[BOTTOM] = bottom - lines
        return Band(longest.plane, np.array([bottom - lines, bottom], np.int64))
