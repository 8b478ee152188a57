"""Finds lines and blotches: a small network of fitted tables over the steps between samples.

Damage differs from detail in having abrupt edges on both sides. Each detector grades the edges,
gathers the grades along the mark, and then lets neighbouring scores correct each other. A score
runs from 0 to 15, and is yes from `MARKED` up.
"""

from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .interpolate import taps, total
from .tables import Tables, look_up
from .windows import Plane

MARKED = 8
#: How far along a mark its grades are gathered, and then its scores.
GATHER, VOTE_RADIUS = 7, 4
#: The code of a step as high as `contrast`, and the greatest code that counts as no step.
CONTRAST_CODE, FLAT_CODE = 10, 5


def quarter_octaves(size: Plane) -> Plane:
    """The place of the leading one, counted from 1, followed by the two bits after it."""
    length = np.frexp(size)[1]
    return length << 2 | (size << 3 >> length) & 3


def step_codes(contrast: int, bits: int) -> Plane:
    """For each size of step, 0 to 15 in half octaves."""
    sizes = quarter_octaves(np.arange(1 << bits, dtype=np.int32))
    codes = np.clip((sizes - quarter_octaves(np.array(contrast)) >> 1) + CONTRAST_CODE, 0, 15)
    codes[0] = 0
    return codes


class Detectors(NamedTuple):
    """Which of the detectors' steps are taken. Those that look up or down cost line memory."""

    #: Follow lines that lean.
    leaning: bool = True
    #: Let the scores on a line correct each other.
    lines_vote: bool = True
    #: The rounds in which those on a blotch do: each one's table, axis and radius.
    rounds: tuple[tuple[str, int, int], ...] = (
        ("across", 1, VOTE_RADIUS),
        ("down", 0, VOTE_RADIUS),
        ("again", 1, VOTE_RADIUS),
    )

    @property
    def vertical_radius(self) -> int:
        down = sum(radius for _, axis, radius in self.rounds if axis == 0)
        return 2 + GATHER + max(down, VOTE_RADIUS * self.lines_vote)


FULL = Detectors()
REACH = FULL.vertical_radius


class Side(NamedTuple):
    """The step from a neighbour to a sample, and the steps before and after it on that line.

    Those two are signed, about 8: above it they go the same way as this one, as on a soft edge.
    """

    rises: Plane
    size: Plane
    outer: Plane
    inner: Plane


def sides(plane: Plane, codes: Plane, axis: int, border: str) -> tuple[Side, Side]:
    samples = taps(plane, 2, axis, border)
    steps = [after - before for before, after in pairwise(samples)]
    sizes = [look_up(codes, abs(step)) for step in steps]
    falls = [step < 0 for step in steps]

    def beside(other: int, own: int) -> Plane:
        return (8 + (sizes[other] >> 1)) ^ (falls[other] ^ falls[own]) * np.int32(15)

    return (
        Side(~falls[1], sizes[1], beside(0, 1), beside(2, 1)),
        Side(falls[2], sizes[2], beside(3, 2), beside(1, 2)),
    )


def greatest(values: list[Plane]) -> Plane:
    return reduce(np.maximum, values)


def ridge(crossing: tuple[Side, Side], tables: Tables, axis: int, border: str) -> Plane:
    """The weaker edge of the best light or dark band, 1 to 3 wide, that holds each sample.

    Edges are graded from outside the band, so the picture's outermost lines are never one.
    """
    grades = [look_up(tables["edge"], side.size, side.inner, side.outer) for side in crossing]
    bands = []
    for rises in (False, True):
        ends, starts = (
            taps(grade * (side.rises == rises), 3, axis, border)
            for grade, side in zip(grades, crossing)
        )
        bands += [np.minimum(greatest(starts[2 - n : 3]), ends[6 - n]) for n in range(3)]
    return greatest(bands)


def score(*votes: Plane) -> Plane:
    return np.clip((total(votes) >> 1) + MARKED, 0, 15)


def find_lines(
    crossing: tuple[Side, Side],
    along: tuple[Side, Side],
    tables: Tables,
    axis: int,
    border: str,
    network: Detectors = FULL,
) -> tuple[Plane, Plane]:
    """The first and the final score on lines that run along `axis`."""
    height = ridge(crossing, tables, 1 - axis, border)
    calm, wild = np.minimum(along[0].size, along[1].size), np.maximum(along[0].size, along[1].size)
    strong = look_up(tables["strong"], height, calm, wild)
    edges = [side.size for side in crossing]
    even = look_up(tables["even"], along[0].size, np.minimum(*edges), np.maximum(*edges))

    strongs, evens = (taps(grade, GATHER, axis, border) for grade in (strong, even))
    halves = [total(strongs[:GATHER]) >> 2, total(strongs[-GATHER:]) >> 2]
    middle = slice(GATHER - 1, GATHER + 2)
    votes = [
        look_up(tables["straight"], strong, np.minimum(*halves), np.maximum(*halves)),
        look_up(
            tables["evenness"], total(evens) >> 3, total(halves) >> 1, total(evens[middle]) >> 1
        ),
    ]
    if network.leaning:
        # A leaning line moves over by one within the window.
        best = [greatest(taps(half, 1, 1 - axis, border)) for half in halves]
        near = total(strongs[middle]) >> 1
        votes.append(look_up(tables["leaning"], near, np.minimum(*best), np.maximum(*best)))
    first = score(*votes)
    if not network.lines_vote:
        return first, first

    firsts = taps(first, VOTE_RADIUS, axis, border)
    before, after = total(firsts[:VOTE_RADIUS]) >> 2, total(firsts[-VOTE_RADIUS:]) >> 2
    left, _, right = taps((before + after) >> 1, 1, 1 - axis, border)
    return first, score(
        look_up(tables["line"], first, np.minimum(before, after), np.maximum(before, after)),
        look_up(tables["beside"], strong, np.minimum(left, right), np.maximum(left, right)),
    )


def walk(walls: list[Plane]) -> list[Plane]:
    """For each count of steps from none up: 1 where no wall has been met yet."""
    free = [(walls[0] == 0) * np.int32(1)]
    for wall in walls[1:]:
        free.append(free[-1] * (wall == 0))
    return free


def find_blotches(
    crossings: list[tuple[Side, Side]], tables: Tables, border: str, network: Detectors = FULL
) -> tuple[Plane, Plane]:
    """The first and the final score on flat patches that are walled in all round."""
    grades, passages = [], []
    for axis, (side, _) in enumerate(crossings):
        wall = look_up(tables["wall"], side.size, side.outer, side.inner) * (side.size > FLAT_CODE)
        walls = taps(wall, GATHER, axis, border)
        # A wall is kept with the sample after it, so mirroring would lose the last sample's own.
        walls[GATHER + 1] = np.maximum(walls[GATHER + 1], taps(wall, 1, axis, "replicate")[2])
        met, runs = [], []
        for way in (slice(GATHER, None, -1), slice(GATHER + 1, None)):
            free = walk(walls[way])
            met.append(total([walls[way][0], *(w * f for w, f in zip(walls[way][1:], free))]))
            runs.append(free)
        length = total(runs[0] + runs[1])
        grades.append((look_up(tables["span"], np.minimum(*met), np.maximum(*met), length), length))
        passages.append(runs)
    (tall, height), (wide, width) = grades
    first = score(
        look_up(tables["patch"], tall, wide),
        look_up(tables["extent"], (tall + wide) >> 1, height, width),
    )

    final = first
    for name, axis, radius in network.rounds:
        scores = taps(final, radius, axis, border)
        back, on = passages[axis]
        others = [*zip(scores[radius - 1 :: -1], back), *zip(scores[radius + 1 :], on)]
        joined = [other * free for other, free in others]
        final = look_up(tables[name], final, greatest(joined), total(joined) >> radius.bit_length())
    return first, final


def scores(
    plane: Plane, codes: Plane, tables: Tables, border: str, network: Detectors = FULL
) -> list[tuple[Plane, Plane]]:
    """The scores on vertical lines, horizontal lines and blotches."""
    down, across = (sides(plane, codes, axis, border) for axis in (0, 1))
    return [
        find_lines(across, down, tables, 0, border, network),
        find_lines(down, across, tables, 1, border, network),
        find_blotches([down, across], tables, border, network),
    ]
