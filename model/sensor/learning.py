"""The list of defects that a core learns: the pixels that are lone outliers in frame after frame.

Each frame walks the list in raster order and writes the next one. As in the defect table, an entry
covers four pixels side by side. Each has a count, which a sighting raises and any other frame
lowers, and the entry has a strength, the greatest height that its pixels have shown.
"""

from typing import Any, NamedTuple

import numpy as np

from ..operators.windows import Plane, ranked
from .arithmetic import EXACT
from .surroundings import SOFT, Peak, Surroundings, log_of

GROUP = 4
COUNT_BITS, STRENGTH_BITS = 5, 4
#: A sighting adds `RAISE` to a count. From `CONFIRMED` up the pixel is corrected, and a sighting
#: sets the count to `MAX_COUNT`, so a pixel that blinks may be dark for that many frames.
RAISE, CONFIRMED, MAX_COUNT = 4, 7, (1 << COUNT_BITS) - 1
#: A peak as soft as a source takes this much off, and any other frame 1.
LOWER = 2
#: Heights over the median of the 3x3 of one colour, in quarter octaves above one sigma: to enter
#: the list, and to count as a sighting.
ENTERS, SIGHTED = 9, 6
#: The middle five of that 3x3 spread over no more than `PLAIN`, or `MARGIN` less than the height.
PLAIN, MARGIN = 4, 2
#: A peak with less curvature is as wide as a point source, whether or not any was measured.
#: One with less than `RIDGE` along either axis is part of a line, or of a source at the edge.
SHARP, RIDGE = 12, 8
#: In a sharp scene, the ring round a defect spreads over this much less than its height.
CLEAR = 6
#: What a frame shows of a pixel, in two bits. A strength comes above them.
NOTHING, SOFT_PEAK, SEEN, NEW = range(4)


def sighting(near: Surroundings, peak: Peak, limit: Any, sharpness: Any) -> Plane:
    """What each sample shows, below the strength that it has if it is seen: half octaves."""
    rows, columns = ((-apart, 0, apart) for apart in near.apart)
    low, _, median, _, high = ranked([near.at(y, x) for y in rows for x in columns])[2:7]
    height = log_of(EXACT.abs(near.own - median), near.bits) - peak.sigma
    spread = log_of(high - low, near.bits) - peak.sigma
    is_seen = (height >= SIGHTED) & ((spread <= PLAIN) | (spread <= height - MARGIN))
    # The detail of a sharp scene may stand still for as long as a defect does.
    is_clear = peak.is_thin & peak.is_past_ring & (peak.spread <= peak.height - CLEAR)
    is_seen = is_seen & ((sharpness <= SOFT) | is_clear)
    # In a mosaic the 3x3 skips the nearest pixels, which alone show whether the peak is light.
    is_wide = (peak.curvature < SHARP) | (peak.curvature < limit) | near.bayer
    is_ridge = peak.curvatures[0] < RIDGE
    is_soft = (peak.height >= SIGHTED) & (is_wide | is_ridge) & ~peak.is_single
    strength = (height >> 1).clip(0, (1 << STRENGTH_BITS) - 1)
    seen = np.where(height >= ENTERS, NEW, SEEN) + 4 * strength
    return np.where(is_soft, SOFT_PEAK, np.where(is_seen, seen, NOTHING))


class Learnt(NamedTuple):
    """The list, in raster order.

    Attributes
    ----------
    places
        Each entry's row in bits 31:16, and its x / 4 in bits 15:4.
    counts, strengths
        Four counts and one strength for each entry.
    weakest
        The least strength in the list.
    waiting
        How many entries stronger than that found no room in the last frame. As many of the weakest
        make way in the next.
    is_full, is_contested
        Whether any entry found no room, and whether a stronger one did, so that only such enter.
    """

    places: Plane = np.zeros(0, np.int64)
    counts: Plane = np.zeros((0, GROUP), np.int64)
    strengths: Plane = np.zeros(0, np.int64)
    weakest: int = 0
    waiting: int = 0
    is_full: bool = False
    is_contested: bool = False

    @classmethod
    def loaded(cls, entries: Any) -> "Learnt":
        """The list that firmware makes from entries in the defect table's format."""
        entries = np.asarray(entries, np.int64)
        counts = (entries[:, None] >> np.arange(GROUP) & 1) * MAX_COUNT
        return cls(entries & ~0xF, counts, np.full(len(entries), (1 << STRENGTH_BITS) - 1))

    def entries(self) -> list[int]:
        """In the defect table's format, with a one for each pixel that is confirmed."""
        return list(map(int, self.places | (self.counts >= CONFIRMED) @ (1 << np.arange(GROUP))))

    def _groups(self, shape: tuple[int, ...]) -> Plane:
        """The flat index of each entry's group. One that is outside the frame ends the walk."""
        rows, groups, across = self.places >> 16, self.places >> 4 & 0xFFF, -(-shape[1] // GROUP)
        is_walked = np.logical_and.accumulate((rows < shape[0]) & (groups < across))
        return (rows * across + groups)[is_walked]

    def mask(self, shape: tuple[int, ...]) -> Plane:
        groups, mask = self._groups(shape), np.zeros((shape[0], -shape[1] % GROUP + shape[1]), bool)
        mask.reshape(-1, GROUP)[groups] = self.counts[: len(groups)] >= CONFIRMED
        return mask[:, : shape[1]]

    def after(self, sightings: Plane, room: int) -> "Learnt":
        """The list that a frame with these `sighting`s leaves."""
        width = sightings.shape[1]
        shown = np.pad(sightings, ((0, 0), (0, -width % GROUP))).reshape(-1, GROUP)
        old = self._groups(sightings.shape)
        groups = np.union1d(old, np.flatnonzero(shown & 3 == NEW) // GROUP)
        is_old, shown = np.isin(groups, old), shown[groups].astype(np.int64)
        counts, strengths = np.zeros(shown.shape, np.int64), np.zeros(len(groups), np.int64)
        counts[is_old], strengths[is_old] = self.counts[: len(old)], self.strengths[: len(old)]

        kinds, height = shown & 3, (shown >> 2).max(axis=1, initial=0)
        raised = np.where(counts >= CONFIRMED, MAX_COUNT, counts + RAISE)
        lowered = np.maximum(counts - np.where(kinds == SOFT_PEAK, LOWER, 1), 0)
        counts = np.where((kinds == NEW) | (kinds == SEEN) & (counts > 0), raised, lowered)
        evicted = is_old & (strengths <= self.weakest)
        evicted &= evicted.cumsum() <= self.waiting
        strengths = np.maximum(height, strengths)

        # Half an octave more is within the noise, and would only swap one entry for another.
        is_stronger = strengths > self.weakest + 1
        asks = ~is_old & (is_stronger | (not self.is_contested))
        admitted = asks & (asks.cumsum() <= room - len(self.places))
        kept = admitted | is_old & ~evicted & counts.any(axis=1)
        refused = ~is_old & ~admitted
        # Room that this frame makes will serve as many of those that it has refused.
        waiting = min(int(np.sum(refused & is_stronger)), room) - (room - int(kept.sum()))
        rows, groups = np.divmod(groups[kept], -(-width // GROUP))
        return Learnt(
            rows << 16 | groups << 4,
            counts[kept],
            strengths[kept],
            int(strengths[kept].min(initial=(1 << STRENGTH_BITS) - 1)),
            max(waiting, 0),
            bool(refused.any()),
            bool(is_stronger[refused].any()),
        )
