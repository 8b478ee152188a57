"""Any repeating colour filter array up to 4x4. Each position's neighbours follow from its table."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import product
from math import atan2, isqrt, pi
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError

from ..operators.tables import look_up
from ..operators.windows import Plane, across_the_edge
from .arithmetic import EXACT, Window

NAMED = {
    "bayer": "RG/GB",
    "rccb": "RC/CB",
    "quad-bayer": "RRGG/RRGG/GGBB/GGBB",
    "rgb-ir": "BGRG/GIGI/RGBG/GIGI",
    "polarised": "AB/CD",
}
#: The longest side of a tile. A position in one is numbered `SIDE * row + column`.
SIDE = 4
#: The ring has this many samples. The predictor adds this many weighted differences to its mean.
RING, TERMS, WEIGHT_BITS = 8, 6, 6
#: The predictor is that of least error for a scene in which brightness and colour each have a
#: Matérn covariance. These are their lengths in pixels, and the variances of colour and noise.
BRIGHTNESS_LENGTH, COLOUR_LENGTH, COLOUR_VARIANCE, NOISE_VARIANCE = 2, 4, 0.3, 0.003

Offset = tuple[int, int]
#: One tap of a window, as the offset that it has at each position of the tile.
Tap = tuple[Offset, ...]


class Mosaic(NamedTuple):
    """The rows of the smallest tile that repeats, with a character for each pixel's colour."""

    rows: tuple[str, ...]

    @classmethod
    def named(cls, text: str) -> "Mosaic":
        """From a name, from rows with slashes between them, or from a square's letters."""
        spelt = NAMED.get(text.strip().lower().replace("ized", "ised"), text).upper()
        rows = re.split(r"[/,;\s]+", spelt.strip())
        if len(rows) == 1 and (side := isqrt(len(rows[0]))) > 1 and side**2 == len(rows[0]):
            rows = re.findall("." * side, rows[0])
        if not (
            all(re.fullmatch(f"[A-Z0-9]{{{len(rows[0])}}}", row) for row in rows)
            and max(len(rows), len(rows[0])) <= SIDE
            and len(set("".join(rows))) > 1
        ):
            raise InputError(
                f"mosaic must be {', '.join(NAMED)}, or up to {SIDE} rows of up to {SIDE} "
                f"colours such as {NAMED['rgb-ir']}, not {text!r}"
            )
        tall, wide = _period(rows), _period(list(zip(*rows)))
        return cls(tuple(row[:wide] for row in rows[:tall]))

    def __str__(self) -> str:
        spelt = "/".join(self.rows)
        return next((name for name, each in NAMED.items() if each == spelt), spelt)

    @property
    def period(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0])

    @property
    def is_bayer(self) -> bool:
        """Whether one colour is on a diagonal of a 2x2 tile, and two others are beside it."""
        cells = "".join(self.rows)
        is_three = self.period == (2, 2) and len(set(cells)) == 3
        return is_three and (cells[0] == cells[3] or cells[1] == cells[2])

    def colour(self, position: int, offset: Offset = (0, 0)) -> str:
        row = self.rows[(position // SIDE + offset[0]) % len(self.rows)]
        return row[(position % SIDE + offset[1]) % len(row)]

    @property
    def is_green(self) -> list[bool]:
        """For each position, whether its colour fills half of the tile, as Bayer's green does."""
        cells = "".join(self.rows)
        return [2 * cells.count(self.colour(n)) >= len(cells) for n in range(SIDE**2)]

    @property
    def radius(self) -> int:
        """That of a window which holds every tap, and what stands in for it past the border."""
        taps = *ring_of(self), *cross_of(self), corner_of(self)
        reach = max(abs(each) for tap in taps for offset in tap for each in offset)
        return max(reach, max(self.period) - 1, 2)


def _period(items: Sequence[object]) -> int:
    sizes = range(1, len(items) + 1)
    return next(n for n in sizes if list(items[:n]) * (len(items) // n) == list(items))


def _nearest(mosaic: Mosaic, position: int, offsets: Sequence[Offset]) -> list[Offset]:
    """Those of the position's colour, nearest first, with opposite ones side by side."""
    alike = (o for o in offsets if any(o) and mosaic.colour(position, o) == mosaic.colour(position))
    return sorted(alike, key=lambda o: (o[0] ** 2 + o[1] ** 2, round(atan2(*o) % pi, 6), o))


def _square(radius: int) -> list[Offset]:
    return list(product(range(-radius, radius + 1), range(-radius, radius + 1)))


@cache
def ring_of(mosaic: Mosaic) -> list[Tap]:
    """The eight nearest samples of the centre's colour."""
    return list(zip(*(_nearest(mosaic, n, _square(SIDE))[:RING] for n in range(SIDE**2))))


@cache
def cross_of(mosaic: Mosaic) -> list[Tap]:
    """The nearest samples of the centre's colour to its left, to its right, above and below."""
    rays = (
        [(y * n, x * n) for n in range(1, SIDE + 1)] for y, x in ((0, -1), (0, 1), (-1, 0), (1, 0))
    )
    return [tuple(_nearest(mosaic, n, ray)[0] for n in range(SIDE**2)) for ray in rays]


@cache
def corner_of(mosaic: Mosaic) -> Tap:
    """The nearest one in another row and column, which fills the crossing of two bad lines."""
    slanted = [each for each in _square(SIDE) if all(each)]
    return tuple(_nearest(mosaic, n, slanted)[0] for n in range(SIDE**2))


class Term(NamedTuple):
    """The difference of two samples of one colour, and its weight at each position."""

    plus: Tap
    minus: Tap
    weights: tuple[int, ...]


def _terms_at(mosaic: Mosaic, position: int) -> list[tuple[Offset, Offset, int]]:
    """Kriging, with the terms picked by orthogonal least squares and then each picked afresh."""
    offsets = _square(mosaic.radius)
    colours = np.array([mosaic.colour(position, each) for each in offsets])
    apart = np.hypot(*(np.subtract.outer(each, each) for each in zip(*offsets)))
    brightness, colour = (
        (1 + apart / length) * np.exp(-apart / length)
        for length in (BRIGHTNESS_LENGTH, COLOUR_LENGTH)
    )
    is_alike, centre = colours[:, None] == colours, offsets.index((0, 0))
    covariance = brightness + COLOUR_VARIANCE * colour * is_alike
    covariance += NOISE_VARIANCE * np.eye(len(offsets))
    is_alike[centre] = is_alike[:, centre] = False
    plus, minus = np.nonzero(np.triu(is_alike, 1))
    each = covariance[plus] - covariance[minus]
    mean = [offsets.index(tap[position]) for tap in ring_of(mosaic)[:4]]
    wanted, pairs = each[:, centre] - each[:, mean].mean(axis=1), np.arange(len(plus))
    chosen: list[int] = []
    for _ in range(3 * TERMS):
        chosen = chosen[1 - TERMS :]
        shared = each[:, plus[chosen]] - each[:, minus[chosen]]
        explained = np.linalg.solve(shared[chosen], shared.T).T
        variance = each[pairs, plus] - each[pairs, minus] - (shared * explained).sum(axis=1)
        gain = (wanted - explained @ wanted[chosen]) ** 2 / (variance + 1e-9)
        # Rounding breaks ties in the same way on every processor.
        chosen.append(int(gain.round(9).argmax()))
    weights = np.linalg.solve(
        each[chosen][:, plus[chosen]] - each[chosen][:, minus[chosen]], wanted[chosen]
    )
    whole = np.rint(weights.round(6) * (1 << WEIGHT_BITS)).astype(int).tolist()
    return [(offsets[plus[n]], offsets[minus[n]], w) for n, w in sorted(zip(chosen, whole))]


@cache
def terms_of(mosaic: Mosaic) -> list[Term]:
    """What the other colours, and the farther samples, add to the mean of the nearest four."""
    by_position = (_terms_at(mosaic, n) for n in range(SIDE**2))
    return [Term(*zip(*term)) for term in zip(*by_position)]


class Tiling(NamedTuple):
    """A mosaic laid over a plane, as planes that tell each sample where it is.

    Attributes
    ----------
    position
        Its place in the tile.
    outside
        For each of the sides above, below, left and right, a bit for each distance from 1 to `SIDE`
        that is past the frame's edge.
    """

    mosaic: Mosaic
    position: Plane
    outside: Plane

    def _moved(self, plane: Plane, axis: int, offset: int) -> Plane:
        if not offset:
            return plane
        at, instead = EXACT.window(plane, SIDE), across_the_edge(offset, self.mosaic.period[axis])
        bit = 1 << SIDE * (2 * axis + (offset > 0)) + abs(offset) - 1
        taps = (at(0, each) if axis else at(each, 0) for each in (instead, offset))
        return np.where(self.outside & bit != 0, *taps)

    def window(self, plane: Plane) -> Window:
        """A tap that is past the edge shows the nearest sample of its colour on the other side."""
        rows = cache(lambda y: self._moved(plane, 0, y))
        return cache(lambda y, x: self._moved(rows(y), 1, x))

    def each(self, values: Sequence[int]) -> Plane:
        """A table's entry for each sample's position."""
        return look_up(np.array(values, np.int32), self.position)

    def pick(self, at: Window, tap: Tap) -> Plane:
        first, *others = sorted(set(tap))
        found = at(*first)
        for offset in others:
            found = np.where(self.each([each == offset for each in tap]) != 0, at(*offset), found)
        return found

    def ring(self, at: Window) -> list[Plane]:
        return [self.pick(at, tap) for tap in ring_of(self.mosaic)]

    def cross(self, at: Window) -> list[Plane]:
        return [self.pick(at, tap) for tap in cross_of(self.mosaic)]


#: What a fused function is told of those planes.
TILING_LIMITS = {"position": (0, SIDE**2 - 1), "outside": (0, (1 << 4 * SIDE) - 1)}


@lru_cache(2)
def tiling_for(mosaic: Mosaic, shape: tuple[int, ...], row: int, column: int) -> Tiling:
    """For a plane whose first sample is at this row and column of the tile."""
    places, edges = [], []
    for axis, (length, first, period) in enumerate(zip(shape, (row, column), mosaic.period)):
        index, bits = np.arange(length), (1 << SIDE) - 1
        before, after = (bits << room.clip(0, SIDE) & bits for room in (index, index[::-1]))
        places.append(((index + first) % period).astype(np.uint8))
        edges.append(((before | after << SIDE) << 2 * SIDE * axis).astype(np.uint16))
    return Tiling(mosaic, SIDE * places[0][:, None] + places[1], edges[0][:, None] | edges[1])
