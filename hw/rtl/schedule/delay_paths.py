"""Plans how each value gets to the lags where it is used, and which line memory holds it."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random

from ..memory.delays import LineBuffer
from .graph import Net, Operation
from .pipeline import Lag

#: Where a line memory takes its input: beats, then cycles.
Tap = tuple[int, int]


@dataclass(eq=False)
class DelayPath:
    """A value's way from one of its copies to an operation.

    `taps` has an entry for each line of delay: the line memory that holds it.
    """

    net: Net
    start: Lag
    end: Lag
    #: It ends in a column, whose own line memory is at `end`.
    into_column: bool

    def __post_init__(self) -> None:
        self.taps = [self.last_tap] * (self.end.lines - self.start.lines)

    @property
    def last_tap(self) -> Tap:
        return self.end.beats, self.end.cycles - LineBuffer.latency * (not self.into_column)

    def passes(self, tap: Tap) -> bool:
        if tap == self.last_tap:
            return True
        beats, cycles = tap
        leaves = self.end.cycles - LineBuffer.latency
        return self.start.beats <= beats <= self.end.beats and self.start.cycles <= cycles <= leaves


def _copies_made(operation: Operation, lag: Lag) -> list[Lag]:
    """The lags at which a window's own line memory or registers hold its operand."""
    lines, beats, cycles = lag
    down, across = (2 * radius for radius in operation.delay[:2])
    return [
        *(Lag(lines + n, beats, cycles + LineBuffer.latency) for n in range(down + 1) if down),
        *(Lag(lines, beats + n + 1, cycles) for n in range(across)),
        *(Lag(lines, beats + n, cycles + 1) for n in range(across)),
    ]


def _nearest(copies: Sequence[Lag], end: Lag, into_column: bool) -> Lag:
    def usable(copy: Lag) -> bool:
        through_ram = copy.lines < end.lines and not into_column
        in_time = copy.cycles + LineBuffer.latency * through_ram <= end.cycles
        return copy.lines <= end.lines and copy.beats <= end.beats and in_time

    return max(filter(usable, copies), key=lambda copy: (copy.lines, copy.beats + copy.cycles))


def _in_order(taps: Sequence[Tap]) -> bool:
    pairs = pairwise(sorted(set(taps)))
    return all(a[0] <= b[0] and a[1] + LineBuffer.latency <= b[1] for a, b in pairs)


def _share_line_memories(
    paths: Sequence[DelayPath], columns: Counter[Tap], block_bits: int
) -> None:
    """Move waiting lines between taps until the blocks of RAM are full, by annealing."""
    load, random = Counter(columns), Random(0)
    for path in paths:
        load[path.last_tap] += path.net.bits * len(path.taps)
    movable = [(path, [s for s in load if path.passes(s)]) for path in paths if path.taps]

    def cost(path: DelayPath, *taps: Tap) -> float:
        """In blocks. A line memory has counters, and each stop on the way breaks a delay in two."""
        blocks = sum(-(-load[tap] // block_bits) + 0.3 * bool(load[tap]) for tap in taps)
        return blocks + len(set(path.taps)) * (1 + path.net.bits) / 100

    def move(path: DelayPath, taps: list[Tap]) -> None:
        for sign, each in ((-1, path.taps), (1, taps)):
            for tap in each:
                load[tap] += sign * path.net.bits
        path.taps = taps

    def any_below(count: int) -> int:
        return int(random.random() * count)  # the one method that no Python release changes

    rounds = 600 * len(movable)
    for done in range(rounds):
        path, choices = movable[any_below(len(movable))]
        old, target = path.taps, choices[any_below(len(choices))]
        source, count = old[any_below(len(old))], 1 + any_below(len(old))
        leaving = [n for n, tap in enumerate(old) if tap == source][:count]
        new = sorted(target if n in leaving else tap for n, tap in enumerate(old))
        if source != target and _in_order(new):
            before = cost(path, source, target)
            move(path, new)
            heat = 0.3 * 0.02 ** (done / rounds)
            if cost(path, source, target) - before > -heat * math.log(1 - random.random()):
                move(path, old)


def plan(lags: Mapping[Operation, Lag], block_bits: int | None) -> dict[Operation, list[DelayPath]]:
    """The delay path of each operand, with the operations in the order of their cycles.

    `block_bits` is how many bits of a line one block of RAM holds. Without it, lines wait last.
    """
    copies: dict[Net, list[Lag]] = defaultdict(list)
    columns: Counter[Tap] = Counter()
    held: set[tuple[Net, Lag]] = set()
    paths: dict[Operation, list[DelayPath]] = {}
    for operation in sorted(lags, key=lambda operation: lags[operation].cycles):
        if operation.is_local:
            continue
        paths[operation], is_column = [], operation.delay.lines > 0
        for net, offset in operation.operands:
            lag = lags[operation].plus(offset)
            if net.source.is_local:
                paths[operation].append(DelayPath(net, lag, lag, is_column))
                continue
            paths[operation].append(
                DelayPath(net, _nearest(copies[net], lag, is_column), lag, is_column)
            )
            copies[net] += _copies_made(operation, lag)
            if not is_column or paths[operation][-1].start.lines == lag.lines:
                copies[net].append(lag)
            for line in range(lag.lines, lag.lines + 2 * operation.delay.lines):
                if (net, lag._replace(lines=line)) not in held:
                    held.add((net, lag._replace(lines=line)))
                    columns[lag[1:]] += net.bits
        for net in operation.results:
            copies[net].append(lags[operation].plus(operation.delay))
    if block_bits:
        _share_line_memories(
            [path for each in paths.values() for path in each], columns, block_bits
        )
    return paths
