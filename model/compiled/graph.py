"""A model as operations on whole numbers, each with the range of its result."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..operators.windows import Plane

Bounds = tuple[int, int]
_COMMUTING = ("add", "mul", "and", "or", "xor", "min", "max", "equal")


class Tap(NamedTuple):
    """Where a neighbour lies, and whether the plane is mirrored past its edges or repeated."""

    down: int = 0
    right: int = 0
    mirror_down: bool = False
    mirror_right: bool = False


@dataclass(frozen=True, eq=False)
class Node:
    """One value for each sample, or if `uniform` one for the whole picture."""

    operation: str
    operands: tuple["Node", ...]
    detail: Any
    least: int
    most: int
    uniform: bool

    @property
    def bounds(self) -> Bounds:
        return self.least, self.most


def _at_corners(function: Callable[[int, int], int]) -> Callable[[Node, Node], Iterable[int]]:
    return lambda a, b: [function(x, y) for x in a.bounds for y in b.bounds]


def _of_bits(*operands: Node) -> Bounds:
    ends = [end for each in operands for end in each.bounds]
    span = 1 << max((end if end >= 0 else ~end).bit_length() for end in ends)
    return -span * (min(ends) < 0), span - 1


def _of_and(a: Node, b: Node) -> Bounds:
    masks = [each.most for each in (a, b) if each.least >= 0]
    return (0, min(masks)) if masks else _of_bits(a, b)


_ENDS: dict[str, Callable[..., Iterable[int]]] = {
    "add": _at_corners(operator.add),
    "sub": _at_corners(operator.sub),
    "mul": _at_corners(operator.mul),
    "div": _at_corners(operator.floordiv),
    "shift": _at_corners(operator.rshift),
    "min": _at_corners(min),
    "max": _at_corners(max),
    "less": _at_corners(operator.lt),
    "equal": lambda a, b: (0, 1),
    "and": _of_and,
    "or": _of_bits,
    "xor": _of_bits,
    "abs": lambda a: (max(a.least, -a.most, 0), max(-a.least, a.most)),
    "where": lambda _, a, b: (*a.bounds, *b.bounds),
}


def _same_as(operation: str, a: Node, b: Node) -> Node | None:
    """The operand that an operation leaves as it is, if there is one."""
    neutral = {"add": 0, "sub": 0, "or": 0, "xor": 0, "shift": 0, "mul": 1, "div": 1}.get(operation)
    for kept, other in ((a, b), (b, a))[: 1 + (operation in _COMMUTING)]:
        if other.bounds == (neutral, neutral):
            return kept
        if operation == "min" and kept.most <= other.least:
            return kept
        if operation == "max" and kept.least >= other.most:
            return kept
    return None


class Expressions:
    """Makes each distinct node once. `nodes` has operands before their users."""

    def __init__(self) -> None:
        self._made: dict[object, Node] = {}

    @property
    def nodes(self) -> list[Node]:
        return list(self._made.values())

    def node(
        self,
        operation: str,
        operands: Sequence[Node],
        bounds: Bounds,
        detail: Any = None,
        identity: object = None,
    ) -> Node:
        """`identity` stands for a `detail` that cannot be hashed."""
        if bounds[0] == bounds[1] and operands:
            return self.constant(bounds[0])
        names = frozenset(operands) if operation in _COMMUTING else tuple(operands)
        key = operation, names, detail if identity is None else identity
        if key not in self._made:
            uniform = operation != "plane" and all(each.uniform for each in operands)
            self._made[key] = Node(operation, tuple(operands), detail, *bounds, uniform)
        return self._made[key]

    def constant(self, value: int) -> Node:
        return self.node("constant", (), (value, value), value)

    def apply(self, operation: str, *given: Node | int) -> Node:
        operands = [each if isinstance(each, Node) else self.constant(each) for each in given]
        if len(operands) == 2 and (same := _same_as(operation, *operands)):
            return same
        if operation == "div" and (operands[0].least < 0 or operands[1].least < 1):
            raise TypeError("only a division of numbers that cannot be negative can be compiled")
        ends = list(map(int, _ENDS[operation](*operands)))
        return self.node(operation, operands, (min(ends), max(ends)))

    def clip(self, value: Node, least: int, most: int) -> Node:
        return self.apply("min", self.apply("max", value, least), most)

    def look_up(self, table: Plane, index: Node) -> Node:
        """An index is held inside its table, so that no model can make the code read past one."""
        index = self.clip(index, 0, len(table) - 1)
        entries = table[: index.most + 1].astype(np.int64)
        bounds = int(entries.min()), int(entries.max())
        return self.node("look_up", [index], bounds, entries, entries.tobytes())

    def tap(self, source: Node, axis: int, offset: int, mirror: bool) -> Node:
        if not offset or source.uniform:
            return source
        place: list[Any] = list(Tap())
        if source.operation == "tap" and not source.detail[axis]:
            source, place = source.operands[0], list(source.detail)
        place[axis], place[axis + 2] = offset, mirror
        # The lanes past a line's end read zeros.
        return self.node("tap", [source], (min(source.least, 0), max(source.most, 0)), Tap(*place))


def needed(graph: Expressions, outputs: Iterable[Node]) -> list[Node]:
    """The nodes that the outputs depend on, in order."""
    kept = set(outputs)
    for node in reversed(graph.nodes):
        if node in kept:
            kept.update(node.operands)
    return [node for node in graph.nodes if node in kept]
