"""Plans how each value gets to the lags where it is used, and which line memory holds it."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random

from ..datapath.pipeline import Lag
from ..memory.line_buffer import LineBuffer
from .graph import Net, Operation

#: Where a line memory takes its input: beats, then cycles.
Site = tuple[int, int]


@dataclass(eq=False)
class Wait:
    """A value's way from one of its copies to an operation. `sites` has one for each line."""

    net: Net
    start: Lag
    end: Lag
    #: It ends in a column, whose own line memory is at `end`.
    into_column: bool
    sites: list[Site] = field(default_factory=list)

    @property
    def last_site(self) -> Site:
        return self.end.beats, self.end.cycles - LineBuffer.latency * (not self.into_column)

    def passes(self, site: Site) -> bool:
        if site == self.last_site:
            return True
        beats, cycles = site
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


def _in_order(sites: Sequence[Site]) -> bool:
    pairs = pairwise(sorted(set(sites)))
    return all(a[0] <= b[0] and a[1] + LineBuffer.latency <= b[1] for a, b in pairs)


def _share_line_memories(waits: Sequence[Wait], columns: Counter[Site], block_bits: int) -> None:
    """Move waiting lines between sites until the blocks of RAM are full, by annealing."""
    load, random = Counter(columns), Random(0)
    for wait in waits:
        wait.sites = [wait.last_site] * (wait.end.lines - wait.start.lines)
        load[wait.last_site] += wait.net.bits * len(wait.sites)
    movable = [(wait, [s for s in load if wait.passes(s)]) for wait in waits if wait.sites]

    def cost(wait: Wait, *sites: Site) -> float:
        """In blocks. A site has counters, and each stop on the way breaks a delay in two."""
        blocks = sum(-(-load[site] // block_bits) + 0.3 * bool(load[site]) for site in sites)
        return blocks + len(set(wait.sites)) * (1 + wait.net.bits) / 100

    def move(wait: Wait, sites: list[Site]) -> None:
        for sign, each in ((-1, wait.sites), (1, sites)):
            for site in each:
                load[site] += sign * wait.net.bits
        wait.sites = sites

    def any_below(count: int) -> int:
        return int(random.random() * count)  # the one method that no Python release changes

    rounds = 600 * len(movable)
    for done in range(rounds):
        wait, choices = movable[any_below(len(movable))]
        old, target = wait.sites, choices[any_below(len(choices))]
        source, count = old[any_below(len(old))], 1 + any_below(len(old))
        leaving = [n for n, site in enumerate(old) if site == source][:count]
        new = sorted(target if n in leaving else site for n, site in enumerate(old))
        if source != target and _in_order(new):
            before = cost(wait, source, target)
            move(wait, new)
            heat = 0.3 * 0.02 ** (done / rounds)
            if cost(wait, source, target) - before > -heat * math.log(1 - random.random()):
                move(wait, old)


def plan(lags: Mapping[Operation, Lag], block_bits: int) -> dict[Operation, list[Wait]]:
    """The wait of each operand, with the operations in the order of their cycles.

    `block_bits` is how many bits of a line one block of RAM holds.
    """
    copies: dict[Net, list[Lag]] = defaultdict(list)
    columns: Counter[Site] = Counter()
    held: set[tuple[Net, Lag]] = set()
    waits: dict[Operation, list[Wait]] = {}
    for operation, lag in sorted(lags.items(), key=lambda item: item[1].cycles):
        waits[operation], is_column = [], operation.delay.lines > 0
        for net in operation.operands:
            waits[operation].append(
                Wait(net, _nearest(copies[net], lag, is_column), lag, is_column)
            )
            copies[net] += _copies_made(operation, lag)
            if not is_column or waits[operation][-1].start.lines == lag.lines:
                copies[net].append(lag)
            for line in range(lag.lines, lag.lines + 2 * operation.delay.lines):
                if (net, lag._replace(lines=line)) not in held:
                    held.add((net, lag._replace(lines=line)))
                    columns[lag[1:]] += net.bits
        for net in operation.results:
            copies[net].append(Lag(*map(sum, zip(lag, operation.delay))))
    _share_line_memories([wait for each in waits.values() for wait in each], columns, block_bits)
    return waits
