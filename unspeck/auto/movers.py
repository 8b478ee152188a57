"""Links what `film` has taken out into tracks. A ball, a bird or snow goes on; dirt does not."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane

from .clusters import Clusters

#: In frames: how far back a track is followed, how far past its ends, and its longest gap.
BEHIND, AHEAD, LONGEST_GAP = 5, 2, 2
#: A track is believed if chance would make one so good for under this share of blobs.
CHANCE = 0.01
#: What each frame in which it is not seen multiplies that by.
MISSED = 4
#: In pixels at standard definition: a frame's least and greatest step, and how far off the line a
#: third sighting may lie.
SLOWEST, FASTEST, OFF_COURSE = 1.5, 76, 4.5
STANDARD_WIDTH = 720
#: In 8-bit steps: what stands out by less is not followed, and how far one thing's tone may vary.
FAINTEST, TONE = 14, 22
#: How far a thing's area, and its length or width in pixels, may vary between sightings.
AREA, EXTENT = 1.7, 0.55
#: A smaller blob is grain. Round a thing that moves, this many more pixels are kept.
MIN_AREA, RIM = 2, 3


class Blobs(NamedTuple):
    """One row for each thing that was taken out of a frame."""

    centres: Plane
    areas: Plane
    #: The square root of each one's covariance: yy, xx and xy.
    shapes: Plane
    tones: Plane
    is_bright: Plane

    @classmethod
    def between(cls, before: Plane, after: Plane) -> "Blobs":
        """`before` and `after` are a frame's brightness, in 8 bits."""
        places = np.flatnonzero(before != after)
        moves = before.take(places).astype(np.float32) - after.take(places)
        places, moves = places[abs(moves) >= FAINTEST], moves[abs(moves) >= FAINTEST]
        # A thing's shape is that of its core, whatever the background behind it.
        core = 2.5 * abs(moves) >= Clusters.of(places, before.shape[1]).max(abs(moves))
        places, moves = places[core], moves[core]
        labels, count = Clusters.of(places, before.shape[1])
        areas = np.bincount(labels, minlength=count)

        def mean(values: Plane, weights: Plane | float = 1.0) -> Plane:
            weights = np.broadcast_to(weights, labels.shape)
            return np.bincount(labels, values * weights, count) / np.bincount(
                labels, weights, count
            )

        y, x = np.divmod(places, before.shape[1])
        centres = np.stack([mean(y), mean(x)], axis=1)
        y, x = y - centres[labels, 0], x - centres[labels, 1]
        yy, xx, xy = mean(y * y) + 1 / 12, mean(x * x) + 1 / 12, mean(y * x)
        root = np.sqrt(np.maximum(yy * xx - xy * xy, 0))
        shapes = np.stack([yy + root, xx + root, xy], axis=1) / np.sqrt(yy + xx + 2 * root)[:, None]
        tones = mean(before.take(places), moves**4)
        return cls(
            *(each[areas >= MIN_AREA] for each in (centres, areas, shapes, tones, mean(moves) > 0))
        )

    def cover(self, chosen: Plane, shape: tuple[int, ...]) -> Plane:
        """A mask with a disc round each of these."""
        mask = np.zeros(shape[:2], bool)
        radii = 2 * self.shapes[chosen, :2].max(axis=1) + RIM
        for y, x, radius in np.column_stack([self.centres[chosen], radii]).tolist():
            top, left = max(int(y - radius), 0), max(int(x - radius), 0)
            box = mask[top : int(y + radius) + 2, left : int(x + radius) + 2]
            rows, columns = np.ogrid[: box.shape[0], : box.shape[1]]
            box |= np.hypot(rows + top - y, columns + left - x) <= radius
        return mask


def _are_alike(one: Blobs, these: Plane, other: Blobs, those: Plane) -> Plane:
    areas = one.areas[these] + 2, other.areas[those] + 2
    shapes = one.shapes.T.take(these, axis=1), other.shapes.T.take(those, axis=1)
    size = np.maximum(*shapes)[:2].max(axis=0)
    return np.asarray(
        (one.is_bright[these] == other.is_bright[those])
        & (abs(one.tones[these] - other.tones[those]) <= TONE)
        & (np.maximum(*areas) <= AREA * np.minimum(*areas))
        & (abs(shapes[0] - shapes[1]).max(axis=0) <= EXTENT / 2 + size / 6)
    )


class Tracker:
    """Takes each frame's blobs in turn. A frame's movers are known once `BEHIND` more have come."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._size, self._area = max(shape[1] / STANDARD_WIDTH, 1), shape[0] * shape[1]
        self._held = deque[tuple[Blobs, Any, Plane]](maxlen=BEHIND + 1)
        self._expected = deque[list[_Things]]([] for _ in range(AHEAD))

    def add(self, blobs: Blobs) -> Plane:
        """Returns which of the blobs move. Later frames add to that array."""
        from scipy.spatial import KDTree  # slow to import

        self._held.appendleft((blobs, KDTree(blobs.centres), np.zeros(len(blobs.areas), bool)))
        for things in self._expected.popleft():
            self._claim(0, things)
        self._expected.append([])
        for gap in range(1, min(len(self._held) - 1, LONGEST_GAP + 1)):
            self._link(gap)
        return self._held[0][2]

    def _slack(self, frames: int) -> float:
        """Gravity and the camera's weave bend a track, the more the further it is drawn on."""
        return self._size * OFF_COURSE * (1 + 0.7 * max(frames - 1, 0))

    def _link(self, gap: int) -> None:
        """Draw a line through each two like blobs, and look for more of them along it."""
        (new, tree, _), (old, old_tree, _) = self._held[0], self._held[gap]
        pairs = tree.sparse_distance_matrix(
            old_tree, FASTEST * self._size * gap, output_type="ndarray"
        )
        alike = _are_alike(new, pairs["i"], old, pairs["j"]) & (pairs["v"] >= SLOWEST * gap)
        these, those = pairs["i"][alike], pairs["j"][alike]
        steps = (new.centres[these] - old.centres[those]) / gap
        # How many such lines chance would draw through a blob, and how thickly its likes lie.
        chance = np.bincount(these, minlength=1)[these].astype(float)
        density = (chance + 1) / min(np.pi * (FASTEST * self._size * gap) ** 2, self._area)
        seen, course = np.zeros(len(these), int), [new.centres[these]]
        for back in range(1, len(self._held)):
            (blobs, near, _), course = self._held[back], [*course, course[-1] - steps]
            if back <= gap or not (len(blobs.areas) and len(these)):
                continue
            misses, found = near.query(course[-1])
            is_seen = (misses <= self._slack(back - gap)) & _are_alike(new, these, blobs, found)
            is_seen &= back - gap - seen <= LONGEST_GAP
            chance *= np.where(is_seen, density * np.pi * (misses + 1) ** 2, MISSED ** (seen == 0))
            course[-1] = np.where(is_seen[:, None], blobs.centres[found], course[-1])
            seen += is_seen
        significant = (seen > 0) & (chance * MISSED ** (gap - 1) < CHANCE)
        areas, bright = new.areas[these[significant]], new.is_bright[these[significant]]
        for back, centres in enumerate(course):
            is_near = back <= gap + seen[significant] + AHEAD
            self._claim(
                back, _Things(centres[significant][is_near], areas[is_near], bright[is_near], 2)
            )
        for ahead, expected in enumerate(self._expected, 1):
            expected.append(_Things((course[0] + ahead * steps)[significant], areas, bright, ahead))

    def _claim(self, back: int, things: "_Things") -> None:
        """What lies where a track leads is that thing, or as much of it as was taken out."""
        blobs, tree, moves = self._held[back]
        if len(blobs.areas) and len(things.areas):
            misses, found = tree.query(things.centres)
            is_it = misses <= self._slack(things.frames_on) + np.sqrt(things.areas / np.pi)
            is_it &= blobs.areas[found] <= 2 * AREA * things.areas + 4
            moves[found[is_it & (blobs.is_bright[found] == things.is_bright)]] = True


class _Things(NamedTuple):
    centres: Plane
    areas: Plane
    is_bright: Plane
    frames_on: int
