"""Picks each operation's lag, so that the fewest bits wait.

Along each of lines, beats and cycles this is minimum-area retiming: a linear program whose
constraints are all differences, so that its optimum is in whole numbers.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from ..datapath.pipeline import Lag
from ..memory.line_buffer import LineBuffer
from .depth import CYCLE
from .graph import Net, Operation

LINES, BEATS, CYCLES = range(3)
Times = dict[Operation, int]
Pair = tuple[Operation, Operation]
Users = dict[Net, list[Operation]]
#: The second is at least this much later than the first.
Gap = tuple[object, object, int]


def needed(operations: Sequence[Operation]) -> list[Operation]:
    """Those that an output depends on, in the same order."""
    kept = {operation for operation in operations if not operation.results}
    for operation in reversed(operations):
        if operation in kept:
            kept.update(net.source for net in operation.operands)
    return [operation for operation in operations if operation in kept]


def _down_one_chain(users: Users, lines: Times) -> list[Pair]:
    """Pairs of users of one net, of which the second goes on from the first's line memory."""
    return [
        (first, second)
        for net, each in users.items()
        for first, second in combinations(each, 2)
        if lines[first] < lines[second]
        if lines[first] + first.delay.lines > lines[net.source] + net.source.delay.lines
    ]


def _too_deep(users: Users) -> list[Gap]:
    """The ends of each path that is too long for one cycle, and so needs a register."""
    gaps: list[Gap] = []
    for start, first_users in users.items():
        deepest: dict[Net, int] = {}
        waiting = [(first_users, start.depth)]
        while waiting:
            reached, depth = waiting.pop()
            for user in reached:
                onward = [net for net in user.results if net in users and not user.delay.cycles]
                if depth + max([user.setup, *(net.depth for net in onward)]) > CYCLE:
                    gaps.append((start.source, user, start.source.delay.cycles + 1))
                    continue
                for net in onward:
                    if depth > deepest.get(net, 0):
                        deepest[net] = depth
                        waiting.append((users[net], depth + net.depth))
    return gaps


def _solve(
    operations: Sequence[Operation],
    axis: int,
    in_order: Sequence[Pair] = (),
    required: Sequence[Gap] = (),
) -> Times:
    """`in_order` is only a wish, and is dropped if it cannot be met."""
    nets = dict.fromkeys(net for operation in operations for net in operation.operands)
    # A variable for when each operation starts, and one for when each net is last used.
    index: dict[object, int] = {item: n for n, item in enumerate([*operations, *nets])}
    cost = np.zeros(len(index))
    for net in nets:
        cost[index[net]] += net.bits
        cost[index[net.source]] -= net.bits
    apart = LineBuffer.latency * (axis == CYCLES)
    gaps = [*required, *((*pair, apart) for pair in in_order)]
    sharing: dict[tuple[int, int], Operation] = {}
    end = operations[-1]
    for operation in operations:
        span = 0 if axis == CYCLES else 2 * operation.delay[axis]
        for net in operation.operands:
            gaps.append((net.source, operation, net.source.delay[axis]))
            gaps.append((operation, net, span))
        if not operation.results and operation is not end:
            gaps.append((operation, end, 0))
        # Columns that were recorded in step stay in step, and so share one line memory.
        if operation.delay.lines and axis != LINES:
            first = sharing.setdefault(operation.earliest[1:], operation)
            gaps += [(first, operation, 0), (operation, first, 0)]

    bounds: list[tuple[int, int | None]] = [(0, None)] * len(index)
    for operation in operations:
        if not operation.operands or (operation is end and axis == LINES):
            bounds[index[operation]] = (operation.earliest[axis],) * 2
    places = [index[item] for early, late, _ in gaps for item in (early, late)]
    differences = coo_array((np.tile([1, -1], len(gaps)), (np.arange(len(places)) // 2, places)))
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


def lags(operations: Sequence[Operation]) -> dict[Operation, Lag]:
    """When each operation takes its operands. The last one is the datapath's output."""
    users: Users = defaultdict(list)
    for operation in operations:
        for net in operation.operands:
            users[net].append(operation)
    lines = _solve(operations, LINES)
    in_order = _down_one_chain(users, lines)
    beats = _solve(operations, BEATS, in_order)
    # A column's own line memory can hold the lines for which its operand waits.
    through_ram = [
        (net.source, user, net.source.delay.cycles + LineBuffer.latency)
        for net, each in users.items()
        for user in each
        if lines[user] > lines[net.source] + net.source.delay.lines and not user.delay.lines
    ]
    cycles = _solve(operations, CYCLES, in_order, [*through_ram, *_too_deep(users)])
    return {each: Lag(lines[each], beats[each], cycles[each]) for each in operations}
