"""Makes look-ups cheap. Vector units fetch entries one at a time, so few should be left."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..operators.windows import Plane
from .graph import Expressions, Node, needed
from .vectors import HALF_WORD, lane_bits

#: A table that changes at no more places than this is quicker as comparisons.
MOST_STEPS = 17
WORD_BITS = 31
#: A float32's exponent and the next two bits are its logarithm in quarter octaves, plus this.
_FLOAT_BIAS = 4 * 126


def _quarter_octaves(values: Plane) -> Plane:
    return np.maximum((values.astype(np.float32).view(np.int32) >> 21) - _FLOAT_BIAS, 0)


def _unrectified(node: Node) -> Node | None:
    """If a node is the greater of some value and 0, that value."""
    if node.operation == "max" and node.operands[1].bounds == (0, 0):
        return node.operands[0]
    return None


def _logarithm(graph: Expressions, index: Node, most: int) -> Node:
    """A negative number's float has its sign bit set, so it needs no clipping first."""
    value, bias = _unrectified(index) or index, _FLOAT_BIAS + 4 * HALF_WORD
    if lane_bits(value) == HALF_WORD:
        top_bits = graph.node("half_word_float_bits", [value], (-1024, most + bias), 21)
    else:
        bias = _FLOAT_BIAS
        top_bits = graph.node("float_bits", [index], (0, most + bias), 21)
    return graph.apply("max", graph.apply("sub", top_bits, bias), 0)


def _rectified_once(graph: Expressions, node: Node) -> Node:
    """In `max(max(a, 0) - b, 0)`, where b is never negative, the inner `max` does nothing."""
    difference = _unrectified(node)
    if not difference or difference.operation != "sub":
        return node
    a, b = _unrectified(difference.operands[0]), difference.operands[1]
    return graph.apply("max", graph.apply("sub", a, b), 0) if a and b.least >= 0 else node


def _as_arithmetic(graph: Expressions, table: Plane, index: Node) -> Node | None:
    if len(table) > MOST_STEPS and np.array_equal(table, _quarter_octaves(np.arange(len(table)))):
        return _logarithm(graph, index, int(table[-1]))
    rises = np.diff(table)
    if np.count_nonzero(rises) > MOST_STEPS:
        return None
    entry = graph.constant(int(table[0]))
    for place in np.flatnonzero(rises).tolist():
        passed = graph.apply("less", place, index)
        entry = graph.apply("add", entry, graph.apply("mul", passed, int(rises[place])))
    return graph.clip(entry, int(table.min()), int(table.max()))


def _side_by_side(graph: Expressions, alike: Sequence[Node], index: Node) -> dict[Node, Node]:
    """The entries of tables with one index, cut from as few words as hold them."""
    words: list[list[tuple[Node, int, int]]] = []
    used = WORD_BITS
    for node in alike:
        width = (node.most - node.least).bit_length()
        if used + width > WORD_BITS:
            words.append([])
            used = 0
        words[-1].append((node, used, width))
        used += width
    entries = {}
    for fields in words:
        packed = sum(node.detail - node.least << low for node, low, _ in fields)
        word = graph.look_up(np.asarray(packed), index)
        for node, low, width in fields:
            field = graph.apply("and", graph.apply("shift", word, low), (1 << width) - 1)
            entries[node] = graph.apply("add", field, node.least)
    return entries


def with_cheap_look_ups(
    graph: Expressions, outputs: Sequence[Node]
) -> tuple[Expressions, list[Node]]:
    """A new graph with the same results."""
    nodes, cheap = needed(graph, outputs), Expressions()
    by_index = defaultdict(list)
    for node in nodes:
        if node.operation == "look_up":
            by_index[node.operands[0]].append(node)
    made: dict[Node, Node] = {}
    for node in nodes:
        if node in made:
            continue
        operands = [made[each] for each in node.operands]
        if node.operation != "look_up":
            same = cheap.node(node.operation, operands, node.bounds, node.detail)
            made[node] = _rectified_once(cheap, same)
        elif len(alike := by_index[node.operands[0]]) > 2:
            made |= _side_by_side(cheap, alike, operands[0])
        else:
            found = _as_arithmetic(cheap, node.detail, operands[0])
            made[node] = found or cheap.look_up(node.detail, operands[0])
    return cheap, [made[node] for node in outputs]
