"""Tracing a model: stand-ins for NumPy arrays record its integer operations and their ranges."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..operators.tables import look_up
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
    "where_rare": lambda _, a, b: (*a.bounds, *b.bounds),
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


def _is_at_least(a: Node, b: Node) -> bool:
    """Whether these are the two outputs of one comparator."""
    return (a.operation, b.operation) == ("max", "min") and set(a.operands) == set(b.operands)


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
        if operation == "sub" and _is_at_least(*operands):
            ends = [max(end, 0) for end in ends]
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


#: The height and width that a traced plane claims. The compiled code takes any.
SIDE = 1000

_DIRECT = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.floor_divide: "div",
    np.right_shift: "shift",
    np.minimum: "min",
    np.maximum: "max",
    np.less: "less",
    np.equal: "equal",
    np.bitwise_and: "and",
    np.bitwise_or: "or",
    np.bitwise_xor: "xor",
    np.absolute: "abs",
}
_DERIVED: dict[np.ufunc, Callable[..., Node]] = {
    np.greater: lambda g, a, b: g.apply("less", b, a),
    np.greater_equal: lambda g, a, b: g.apply("xor", g.apply("less", a, b), 1),
    np.less_equal: lambda g, a, b: g.apply("xor", g.apply("less", b, a), 1),
    np.not_equal: lambda g, a, b: g.apply("xor", g.apply("equal", a, b), 1),
    np.negative: lambda g, a: g.apply("sub", 0, a),
    np.invert: lambda g, a: g.apply("sub", -1, a),
    np.sign: lambda g, a: g.clip(a, -1, 1),
    np.left_shift: lambda g, a, b: g.apply("mul", a, 1 << b.detail),
}
_ON_FLAGS: dict[np.ufunc, Callable[..., Node]] = {
    np.add: lambda g, a, b: g.apply("or", a, b),
    np.invert: lambda g, a: g.apply("xor", a, 1),
}


class Extent(NamedTuple):
    """The part of one axis that a view has, which may reach into padding."""

    start: int = 0
    length: int = SIDE
    mirror: bool = False


@dataclass(frozen=True, eq=False)
class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A plane, or a number that is known only at run time.

    `example` is a value of the same kind, from which NumPy works out each result's dtype.
    """

    graph: Expressions
    node: Node
    example: Any
    spans: tuple[Extent, ...] = (Extent(), Extent())
    ndim = 2

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.length for span in self.spans)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.asarray(self.example).dtype

    def __bool__(self) -> bool:
        raise TypeError("a compiled model cannot branch on its samples or run-time numbers")

    def _result(self, make: Callable[..., Node], function: Any, *given: Any) -> "Traced":
        """`make` builds the node for what the NumPy `function` does with these operands."""
        spans = {each.spans for each in given if isinstance(each, Traced) and not each.node.uniform}
        if len(spans) > 1:
            raise TypeError("planes that are padded in different ways cannot be combined")
        examples = [each.example if isinstance(each, Traced) else each for each in given]
        example, graph = np.ones_like(function(*examples)), self.graph
        node = make(graph, *(getattr(v, "node", None) or graph.constant(int(v)) for v in given))
        if all(type(each) is int for each in examples):
            return Traced(graph, node, example.item())
        return Traced(graph, _wrapped(graph, node, example.dtype), example, *spans)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords or not (ufunc in _DIRECT or ufunc in _DERIVED):
            return NotImplemented
        make = _DERIVED.get(ufunc, lambda graph, *nodes: graph.apply(_DIRECT[ufunc], *nodes))
        if all(np.asarray(getattr(each, "example", each)).dtype == bool for each in given):
            make = _ON_FLAGS.get(ufunc, make)
        return self._result(make, ufunc, *given)

    def __array_function__(self, function: Any, _: object, given: Any, keywords: Any) -> Any:
        if function is look_up:
            return self._look_up(given[0], given[1:])
        if function is np.where:
            return self._result(
                lambda graph, *nodes: graph.apply("where", *nodes), np.where, *given
            )
        if function is np.zeros_like:
            return Traced(self.graph, self.graph.constant(0), self.example).astype(*given[1:])
        method = {np.clip: Traced.clip, np.pad: Traced._pad}.get(function)
        return method(*given, **keywords) if method else NotImplemented

    def clip(self: Any, least: Any, most: Any) -> Any:
        return np.minimum(np.maximum(self, least), most)

    def astype(self, dtype: Any) -> "Traced":
        if np.dtype(dtype) == bool:
            return self != 0
        node = _wrapped(self.graph, self.node, np.dtype(dtype))
        return replace(self, node=node, example=np.ones((), dtype))

    def _pad(self, widths: Any, mode: str) -> "Traced":
        if self.shape != (SIDE, SIDE) or mode not in ("reflect", "edge"):
            raise TypeError("only a whole plane can be padded, and only with its own samples")
        spans = (
            Extent(-before, SIDE + before + after, mode == "reflect")
            for before, after in np.broadcast_to(widths, (2, 2)).tolist()
        )
        return replace(self, spans=tuple(spans))[:, :]

    def __getitem__(self, key: Any) -> "Traced":
        """A view that is cut to the plane's own size becomes a tap."""
        cuts = [cut for cut in (key if isinstance(key, tuple) else (key,)) if cut is not Ellipsis]
        node, spans = self.node, list(self.spans)
        for axis, cut in enumerate(cuts):
            start, length, mirror = spans[axis]
            kept = range(start, start + length)[cut]
            if kept.step != 1 or len(kept) < SIDE:
                raise TypeError("a compiled model cannot take part of a plane")
            spans[axis] = Extent(kept.start, len(kept), mirror)
            if len(kept) == SIDE:
                node, spans[axis] = self.graph.tap(node, axis, kept.start, mirror), Extent()
        return replace(self, node=node, spans=tuple(spans))

    def _look_up(self, table: "Plane | TracedTable", indices: Sequence[Any]) -> "Traced":
        flat = self.graph.constant(0)
        for size, index in zip(table.shape, indices, strict=True):
            node = index.node if isinstance(index, Traced) else self.graph.constant(int(index))
            flat = self.graph.apply("add", self.graph.apply("mul", flat, size), node)
        if isinstance(table, TracedTable):
            flat = self.graph.clip(flat, 0, table.shape[0] - 1)
            node = self.graph.node("look_up_given", [flat], table.bounds, table.slot)
            return replace(self, node=node, example=np.int32(1))
        entry = self.graph.look_up(table.ravel(), flat)
        return replace(self, node=entry, example=np.ones((), table.dtype))

    def traced_where_rare(self, rare: "Traced", usual: "Traced") -> "Traced":
        return self._result(
            lambda graph, *nodes: graph.apply("where_rare", *nodes), np.where, self, rare, usual
        )

    def traced_within(self, planes: Sequence["Traced"]) -> "Traced":
        ends = [0, *(end for plane in planes for end in plane.node.bounds)]
        return replace(self, node=self.graph.clip(self.node, min(ends), max(ends)))


class TracedTable(NamedTuple):
    """A table of int32 entries that is given at run time."""

    slot: int
    shape: tuple[int, ...]
    bounds: tuple[int, int]


def _wrapped(graph: Expressions, node: Node, dtype: np.dtype[Any]) -> Node:
    """What is left of a value in a dtype."""
    if dtype.kind not in "biu":
        raise TypeError(f"a compiled model works on whole numbers, not {dtype}")
    least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if least <= node.least and node.most <= most:
        return node
    return graph.apply(
        "add", graph.apply("and", graph.apply("sub", node, least), most - least), least
    )
