"""Gradients through the integer models themselves, so that what is fitted is what runs.

A `Traced` array stands in for a plane. It computes the model's own whole numbers for a batch of
planes, and records each step. Going back, rounding counts as no step at all, and a table's slope
is that of its neighbouring entries.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from unspeck.model.operators.tables import look_up
from unspeck.model.operators.windows import Plane

# For each operation, how the result's gradient `g` reaches its first and its second operand.
RULES: dict[np.ufunc, tuple[Callable[..., Plane], ...]] = {
    np.add: (lambda g, a, b: g, lambda g, a, b: g),
    np.subtract: (lambda g, a, b: g, lambda g, a, b: -g),
    np.multiply: (lambda g, a, b: g * _real(b), lambda g, a, b: g * _real(a)),
    np.floor_divide: (lambda g, a, b: g / _real(b), lambda g, a, b: -g * _real(a) / _real(b) ** 2),
    np.left_shift: (lambda g, a, b: g * 2.0**b,),
    np.right_shift: (lambda g, a, b: g * 0.5**b,),
    np.minimum: (lambda g, a, b: g * (a <= b), lambda g, a, b: g * (a > b)),
    np.maximum: (lambda g, a, b: g * (a >= b), lambda g, a, b: g * (a < b)),
    np.absolute: (lambda g, a: g * _real(np.sign(a)),),
    np.negative: (lambda g, a: -g,),
}

_tape: list[tuple["Traced", Callable[[Plane], None]]] = []


class Traced(NDArrayOperatorsMixin):
    """Whole numbers that remember where they came from. A plane has a hidden first axis."""

    def __init__(self, value: Plane, back: Callable[[Plane], None] | None = None) -> None:
        self.value = value
        self.gradient: Plane | None = None
        #: Whether any table being fitted has a part in it.
        self.learns = back is not None
        if back is not None:
            _tape.append((self, back))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape[-2:]

    def receive(self, gradient: Plane, where: Any = ...) -> None:
        if self.gradient is None and where is ...:
            self.gradient = gradient.astype(np.float32)
            return
        if self.gradient is None:
            self.gradient = np.zeros(self.value.shape, np.float32)
        self.gradient[where] += gradient

    def __getitem__(self, key: tuple[slice, slice]) -> "Traced":
        return self._derived(self.value[..., *key], lambda g: self.receive(g, (..., *key)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> Any:
        values = [_value(operand) for operand in operands]
        result = ufunc(*values)
        if ufunc not in RULES or not any(map(_learns, operands)):
            return Traced(result)

        def back(gradient: Plane) -> None:
            for operand, rule in zip(operands, RULES[ufunc]):
                if _learns(operand):
                    operand.receive(rule(gradient, *values))

        return Traced(result, back)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is look_up:
            return self._look_up(arguments[0], arguments[1:])
        if function is np.clip:
            return np.minimum(np.maximum(arguments[0], arguments[1]), arguments[2])
        if function is np.where:
            chosen, first, second = arguments
            return (first - second) * _value(chosen) + second
        if function is np.pad:
            return self._padded(*arguments[1:])
        return NotImplemented

    def _derived(self, value: Plane, back: Callable[[Plane], None]) -> "Traced":
        return Traced(value, back if self.learns else None)

    def _padded(self, widths: tuple[tuple[int, int], ...], mode: Any) -> "Traced":
        inner = [slice(width, width + size) for (width, _), size in zip(widths, self.shape)]
        padded = np.pad(self.value, ((0, 0), *widths), mode)
        # The margin's share is dropped, which only blunts the gradient at the borders.
        return self._derived(padded, lambda g: self.receive(g[(slice(None), *inner)]))

    @staticmethod
    def _look_up(table: Any, indices: Sequence[Any]) -> "Traced":
        entries = _value(table)
        flat = _value(indices[0])
        for size, index in zip(entries.shape[1:], indices[1:], strict=True):
            flat = flat * size + _value(index)
        flat = np.asarray(flat, np.intp)

        def back(gradient: Plane) -> None:
            if isinstance(table, Traced):
                places = np.broadcast_to(flat, gradient.shape).ravel()
                sums = np.bincount(places, gradient.ravel(), entries.size)
                table.receive(sums.reshape(entries.shape))
            for axis, index in enumerate(indices):
                if _learns(index):
                    if isinstance(table, LearnedTable):
                        slopes = table.slopes(axis)
                    else:
                        slopes = _staircase_slopes(entries.astype(np.int32).tobytes())
                    index.receive(gradient * slopes.take(flat))

        return Traced(entries.take(flat), back if any(map(_learns, (table, *indices))) else None)


class LearnedTable(Traced):
    """A table as the model sees it, rounded from `exact`."""

    def __init__(self, exact: Plane) -> None:
        super().__init__(np.rint(exact).astype(np.int32))
        self._exact, self.learns = exact, True

    def slopes(self, axis: int) -> Plane:
        size = self._exact.shape[axis]
        after, before = np.arange(1, size + 1), np.arange(-1, size - 1)
        ahead, behind = (self._exact.take(places, axis, mode="clip") for places in (after, before))
        return (ahead - behind) / 2


def backward(*results: tuple[Traced, Plane]) -> None:
    """Hand the loss's gradient at each result back through every step since the last call."""
    for result, gradient in results:
        result.receive(gradient)
    while _tape:
        node, back = _tape.pop()
        if node.gradient is not None:
            back(node.gradient)
            node.gradient = None


@cache
def _staircase_slopes(table: bytes) -> Plane:
    """The slope of a line through the middle of each step of a fixed, rising table."""
    entries = np.frombuffer(table, np.int32)
    levels, starts, lengths = np.unique(entries, return_index=True, return_counts=True)
    line = np.interp(np.arange(entries.size), starts + (lengths - 1) / 2, levels)
    return np.gradient(line).astype(np.float32)


def _learns(operand: Any) -> bool:
    return isinstance(operand, Traced) and operand.learns


def _value(operand: Any) -> Any:
    return operand.value if isinstance(operand, Traced) else operand


def _real(value: Any) -> Plane:
    return np.asarray(value, np.float32)
