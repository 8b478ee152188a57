"""Picks each operation's lag, so that the fewest bits wait.

Along each of lines, beats and cycles this is minimum-area retiming: a linear program whose
constraints are all differences, so that its optimum is in whole numbers.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..memory.delays import LineBuffer
from .expressions import CYCLE
from .graph import Net, Operation
from .pipeline import Lag

LINES, BEATS, CYCLES = range(3)
Times = dict[Operation, int]
#: The second is at least this much later than the first.
Gap = tuple[object, object, int]


class Use(NamedTuple):
    """An operation that takes a net, at its own lag plus `offset`."""

    user: Operation
    offset: Lag


Uses = dict[Net, list[Use]]


def needed(operations: Sequence[Operation]) -> list[Operation]:
    """Those that an output depends on, in the same order."""
    kept = {operation for operation in operations if not operation.results}
    for operation in reversed(operations):
        if operation in kept:
            kept.update(net.source for net, _ in operation.operands)
    return [operation for operation in operations if operation in kept]


def _lines_waited(net: Net, use: Use, lines: Times) -> int:
    return lines[use.user] + use.offset.lines - lines[net.source] - net.source.delay.lines


def _down_one_chain(uses: Uses, lines: Times) -> list[tuple[Use, Use]]:
    """Pairs of uses of one net, of which the second goes on from the first's line memory."""
    return [
        (first, second)
        for net, each in uses.items()
        for first, second in combinations(each, 2)
        if _lines_waited(net, first, lines) < _lines_waited(net, second, lines)
        if _lines_waited(net, first, lines) + first.user.delay.lines > 0
    ]


def _too_deep(uses: Uses) -> list[Gap]:
    """The ends of each path that is too long for one cycle, and so needs a register."""
    gaps: list[Gap] = []
    for start, first_uses in uses.items():
        deepest: dict[Net, int] = {}
        waiting = [(first_uses, start.depth)]
        while waiting:
            reached, depth = waiting.pop()
            for user, offset in reached:
                onward = [net for net in user.results if net in uses and not user.delay.cycles]
                if depth + max([user.setup, *(net.depth for net in onward)]) > CYCLE:
                    gaps.append((start.source, user, start.source.delay.cycles + 1 - offset.cycles))
                    continue
                for net in onward:
                    if depth > deepest.get(net, 0):
                        deepest[net] = depth
                        waiting.append((uses[net], depth + net.depth))
    return gaps


def _gaps(operations: Sequence[Operation], axis: int) -> list[Gap]:
    """What every schedule must keep to. A net stands for the time of its last use."""
    gaps: list[Gap] = []
    sharing: dict[tuple[int, int], Operation] = {}
    end = operations[-1]
    for operation in operations:
        span = 0 if axis == CYCLES else 2 * operation.delay[axis]
        for net, offset in operation.operands:
            gaps.append((net.source, operation, net.source.delay[axis] - offset[axis]))
            gaps.append((operation, net, span + offset[axis]))
        if not operation.results and operation is not end:
            gaps.append((operation, end, 0))
        if operation.tied_to:
            other, most = operation.tied_to
            gaps += [(other, operation, 0), (operation, other, -most[axis])]
        # Columns that were recorded in step stay in step, and so share one line memory.
        if operation.delay.lines and axis != LINES:
            first = sharing.setdefault(operation.earliest[1:], operation)
            gaps += [(first, operation, 0), (operation, first, 0)]
    return gaps


def _solve(
    operations: Sequence[Operation],
    axis: int,
    in_order: Sequence[tuple[Use, Use]] = (),
    required: Sequence[Gap] = (),
) -> Times:
    """`in_order` is a soft constraint, and is dropped if it cannot be met."""
    nets = dict.fromkeys(net for operation in operations for net, _ in operation.operands)
    # A variable for when each operation starts, and one for when each net is last used.
    index: dict[object, int] = {item: n for n, item in enumerate([*operations, *nets])}
    cost = np.zeros(len(index))
    for net in nets:
        if not net.source.is_local:
            cost[index[net]] += net.bits
            cost[index[net.source]] -= net.bits
    apart = LineBuffer.latency * (axis == CYCLES)
    gaps = [*required, *_gaps(operations, axis)]
    gaps += [(a.user, b.user, apart + a.offset[axis] - b.offset[axis]) for a, b in in_order]

    bounds: list[tuple[int, int | None]] = [(0, None)] * len(index)
    for operation in operations:
        if operation.is_pinned or (operation is operations[-1] and axis == LINES):
            bounds[index[operation]] = (operation.earliest[axis],) * 2
    places = [index[item] for early, late, _ in gaps for item in (early, late)]
    from scipy.optimize import linprog  # slow to import
    from scipy.sparse import coo_array

    differences = coo_array(
        (np.tile([1, -1], len(gaps)), (np.arange(len(places)) // 2, places)),
        (len(gaps), len(index)),
    )
    # Of all the optima this asks for the earliest, so no solver's whim changes the Verilog.
    found = linprog(
        cost * len(index) + 1,
        differences,
        [-gap for *_, gap in gaps],
        bounds=bounds,
        method="highs-ds",
    )
    if in_order and not found.success:
        return _solve(operations, axis, (), required)
    assert found.success, found.message
    return {operation: round(found.x[index[operation]]) for operation in operations}


def lags(operations: Sequence[Operation], merge_steps: bool) -> dict[Operation, Lag]:
    """When each operation takes its operands. The last one is the datapath's output."""
    uses: Uses = defaultdict(list)
    for operation in operations:
        for net, offset in operation.operands:
            if not net.source.is_local:
                uses[net].append(Use(operation, offset))
    lines = _solve(operations, LINES)
    in_order = _down_one_chain(uses, lines)
    beats = _solve(operations, BEATS, in_order)
    # A column's own line memory can hold the lines for which its operand waits.
    required: list[Gap] = [
        (net.source, use.user, net.source.delay.cycles + LineBuffer.latency - use.offset.cycles)
        for net, each in uses.items()
        for use in each
        if _lines_waited(net, use, lines) and not use.user.delay.lines
    ]
    cycles = _solve(
        operations, CYCLES, in_order, required + (_too_deep(uses) if merge_steps else [])
    )
    return {each: Lag(lines[each], beats[each], cycles[each]) for each in operations}
