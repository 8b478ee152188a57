"""Stand-ins for NumPy arrays, which record in a graph what a model does with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..operators.tables import look_up
from ..operators.windows import Plane
from .graph import Expressions, Node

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
