"""The line and blotch detectors of `unspeck.model.operators.marks`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from amaranth import Cat, Const, Mux, Signal, Value, signed

from unspeck.model.operators.marks import (
    CONTRAST_CODE,
    FLAT_CODE,
    FULL,
    GATHER,
    MARKED,
    VOTE_RADIUS,
    Detectors,
)
from unspeck.model.operators.tables import Tables

from ..datapath.frame import Frame
from ..datapath.rom import Rom
from ..datapath.values import Timed, align, step, wire
from ..datapath.window import column, row
from .arithmetic import at_least, count, exchange, look_up, maximum, minimum, one_hot_mux, total
from .codes import difference, limited, masked, narrow, size_of

#: The window along each axis: down, then across.
TAPS = column, row


def quarter_octaves(size: Value) -> Value:
    """A logarithm as plain logic: the place of the leading one, above the two bits after it."""
    padded, groups = Cat(Const(0, 3), size, Const(0, 3)), len(size) // 4 + 1
    # Take the highest group of four places that holds a one, and then halve it twice.
    found = Cat(padded[:6], Const(0, (groups - 1).bit_length()))
    for group in range(1, groups):
        bits = padded[4 * group : 4 * group + 6]
        found = Mux(bits[2:].any(), Cat(bits, Const(group, len(found) - 6)), found)
    is_high = found[4:6].any()
    half = Mux(is_high, found[2:6], found[:4])
    log = Cat(Mux(half[3], half[1:3], half[:2]), half[3], is_high, found[6:])
    return log[: 2 + len(size).bit_length()]


def _open_up_to(walls: Sequence[Timed]) -> list[Timed]:
    """For each of a run of walls: high if it and all before it are absent."""
    present = [step(lambda wall: wall.any(), wall) if len(wall) > 1 else wall for wall in walls]
    return [step(lambda seen: ~Cat(seen).any(), present[: n + 1]) for n in range(len(walls))]


def _walls_around(wall: Timed, radius: int, axis: int) -> list[Timed]:
    walls, held = TAPS[axis](wall, radius), TAPS[axis](wall, radius, "replicate")
    # A wall is kept with the sample after it, so mirroring would lose the last sample's own.
    walls[radius + 1] = maximum(walls[radius + 1], held[radius + 1])
    return walls


def _score(*votes: Timed) -> Timed:
    return limited(total(votes), 4, shift=1, offset=MARKED)


def _sum(grades: Sequence[Timed], shift: int) -> Timed:
    return narrow(total(grades), 4, shift)


class Side(NamedTuple):
    rises: Timed
    size: Timed
    outer: Timed
    inner: Timed


class Detector:
    """Builds the detectors for a frame's samples."""

    def __init__(self, frame: Frame, tables: Tables, network: Detectors = FULL) -> None:
        self._frame, self._tables, self._network = frame, tables, network
        contrast = frame.option("contrast")
        octaves = quarter_octaves(contrast)
        code = Signal(len(octaves), reset_less=True)
        self._offset = Signal(signed(len(octaves) + 1), reset_less=True)
        frame.m.d.sync += [code.eq(octaves), self._offset.eq(2 * CONTRAST_CODE - code)]

    def marked(self) -> Timed:
        """High where any detector says yes."""
        samples = column(self._frame.samples, 2)
        down, across = self._sides(samples), self._sides(row(samples[2], 2))
        # These are needed again some lines on, and cost less to work out twice than to store.
        again = self._sides(row(samples[2], 2))
        scores = [
            self._lines(across, down, down[0].size, 0),
            self._lines(down, again, across[0].size, 1),
            self._blotches(down[0], again[0]),
        ]
        return step(
            lambda says: Cat(says).any(), [wire(lambda v: at_least(v, MARKED), v) for v in scores]
        )

    def _read(self, name: str, *indices: Timed, bits: int | None = None) -> Timed:
        """A table's entry: a signed vote, or a grade of `bits` bits."""
        entry = Rom(self._tables[name]).read(*indices)
        return entry if bits is None else narrow(entry, bits)

    def _step_code(self, change: Timed) -> Timed:
        octaves = step(quarter_octaves, size_of(change))
        code = limited(step(lambda n: n + self._offset, octaves), 4, shift=1)
        return masked(code, step(lambda n: n.any(), octaves))

    def _sides(self, samples: Sequence[Timed]) -> tuple[Side, Side]:
        changes = [difference(after, before) for before, after in pairwise(samples)]
        sizes = [self._step_code(change) for change in changes]
        falls = [wire(lambda c: c[-1], change) for change in changes]

        def beside(other: int, own: int) -> Timed:
            def code(size: Value, a: Value, b: Value) -> Value:
                return Cat(size[1:], 1) ^ (a ^ b).replicate(4)

            return step(code, sizes[other], falls[other], falls[own], name="beside")

        return (
            Side(wire(lambda f: ~f, falls[1]), sizes[1], beside(0, 1), beside(2, 1)),
            Side(falls[2], sizes[2], beside(3, 2), beside(1, 2)),
        )

    def _ridge(self, crossing: tuple[Side, Side], axis: int) -> Timed:
        edges = [
            wire(
                Cat,
                self._read("edge", side.size, side.inner, side.outer, bits=3),
                side.rises,
                name="edge",
            )
            for side in crossing
        ]
        ends, starts = (TAPS[axis](edge, 3) for edge in edges)

        def graded(taps: Sequence[Timed], rises: int) -> list[Timed]:
            return [step(lambda e: Mux(e[3] == rises, e[:3], 0), tap, shape=3) for tap in taps]

        bands: list[Timed] = []
        for rises in (0, 1):
            nearest, *further = graded(starts[2::-1], rises)
            best = [nearest]
            for start in further:
                best.append(maximum(best[-1], start))
            bands += map(minimum, best, graded(ends[:3:-1], rises))
        return maximum(*bands)

    def _lines(
        self, crossing: tuple[Side, Side], along: tuple[Side, Side], behind: Timed, axis: int
    ) -> Timed:
        """`behind` equals the first size in `along`, but may be at hand sooner."""
        lengthwise, crosswise = TAPS[axis], TAPS[1 - axis]
        height = self._ridge(crossing, 1 - axis)
        strong = self._read("strong", height, *exchange(along[0].size, along[1].size), bits=3)
        even = self._read("even", behind, *exchange(*(s.size for s in crossing)), bits=3)

        strongs, evens = (lengthwise(grade, GATHER) for grade in align(strong, even))
        middle = slice(GATHER - 1, GATHER + 2)
        halves = [_sum(strongs[:GATHER], 2), _sum(strongs[-GATHER:], 2)]
        straight = self._read("straight", strongs[GATHER], *exchange(*halves))
        evenness = self._read("evenness", _sum(evens, 3), _sum(halves, 1), _sum(evens[middle], 1))
        votes = [total([straight, evenness])]
        if self._network.leaning:
            leaning = [maximum(*crosswise(half, 1)) for half in halves]
            votes.append(self._read("leaning", _sum(strongs[middle], 1), *exchange(*leaning)))
        first = _score(*votes)
        if not self._network.lines_vote:
            return first

        firsts = lengthwise(first, VOTE_RADIUS)
        halves = [_sum(firsts[:VOTE_RADIUS], 2), _sum(firsts[-VOTE_RADIUS:], 2)]
        left, _, right = crosswise(_sum(halves, 1), 1)
        return _score(
            self._read("line", firsts[VOTE_RADIUS], *exchange(*halves)),
            self._read("beside", strong, *exchange(left, right)),
        )

    def _wall(self, side: Side) -> Timed:
        grade = self._read("wall", side.size, side.outer, side.inner, bits=3)
        return masked(grade, step(lambda size: at_least(size, FLAT_CODE + 1), side.size))

    def _span(self, walls: Sequence[Timed]) -> tuple[Timed, Timed]:
        """The grade and the length of the flat run through the centre of `walls`."""
        met, steps = [], []
        for way in (walls[GATHER::-1], walls[GATHER + 1 :]):
            free = _open_up_to(way)
            met.append(step(lambda f, w: one_hot_mux([Const(1), *f], w), free, way, name="met"))
            steps += free
        length = count(steps)
        return self._read("span", *exchange(*met), length, bits=4), length

    def _vote(self, name: str, score: Timed, wall: Timed, axis: int, radius: int) -> Timed:
        score, wall = align(score, wall)
        scores, walls = TAPS[axis](score, radius), _walls_around(wall, radius, axis)
        others = [*scores[radius - 1 :: -1], *scores[radius + 1 :]]
        free = _open_up_to(walls[radius:0:-1]) + _open_up_to(walls[radius + 1 :])
        joined = list(map(masked, others, free))
        return self._read(
            name, scores[radius], maximum(*joined), _sum(joined, radius.bit_length()), bits=4
        )

    def _blotches(self, above: Side, left: Side) -> Timed:
        floor, wall = align(self._wall(above), self._wall(left))
        floors = _walls_around(floor, GATHER, 0)
        # The walls wait for the column, since they are narrower than what is made of them.
        wall = align(wall, floors[GATHER])[0]
        (tall, height), (wide, width) = (
            self._span(floors),
            self._span(_walls_around(wall, GATHER, 1)),
        )
        score = _score(
            # Too small a table to be worth a block of RAM.
            look_up(self._tables["patch"].ravel().tolist(), wire(Cat, wide, tall, name="spans")),
            self._read("extent", _sum([tall, wide], 1), height, width),
        )
        floor, wall = (step(lambda w: w.any(), each) for each in (floors[GATHER], wall))
        for name, axis, radius in self._network.rounds:
            score = self._vote(name, score, wall if axis else floor, axis, radius)
        return score
