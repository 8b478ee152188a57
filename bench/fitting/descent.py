"""Fits all of a filter's tables together by gradient descent, and writes them.

A `Traced` array stands in for a plane. It computes the model's own whole numbers for a batch of
planes, and records each step. Going back, rounding counts as no step at all, and a table's slope
is that of its neighbouring entries.
"""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from tqdm import trange

from unspeck.model import filters
from unspeck.model.operators.interpolate import Predictor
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


# Each table is a sum of layers, blurred by these shares of each axis. The broad ones learn a
# trend quickly and carry it into entries that few samples reach; the sharp one adds detail.
LAYERS = ((0.3, 1.0), (0.1, 0.7), (0.03, 0.25))


class Unknown:
    """A table being fitted with Adam. Entries stay from `least` to `most`; `pace` is their step."""

    def __init__(self, start: Plane, least: int, most: int, pace: float) -> None:
        self.exact = np.clip(start, least, most).astype(np.float32)
        self._limits, self._pace = (least, most), pace
        self._mean = np.zeros((len(LAYERS), *start.shape), np.float32)
        self._power = np.zeros_like(self._mean)
        self._steps = 0

    def step(self, gradient: Plane, rate: float) -> None:
        self._steps += 1
        for (share, speed), mean, power in zip(LAYERS, self._mean, self._power):
            blurred = _blurred(gradient, share)
            mean += 0.1 * (blurred - mean)
            power += max(0.005, 1 / self._steps) * (blurred**2 - power)
            move = mean / (np.sqrt(power) + 0.05 * np.sqrt(power.mean()) + 1e-20)
            self.exact -= rate * speed * self._pace * _blurred(move, share)
        self.exact.clip(*self._limits, out=self.exact)


def descend(
    unknowns: Mapping[str, Unknown], trial: Callable[[Mapping[str, Any]], None], steps: int
) -> dict[str, Plane]:
    """Fit and round the tables. `trial` runs the model on a fresh batch and calls `backward`."""
    for step in trange(steps, disable=None, leave=False):
        tables = {name: LearnedTable(unknown.exact) for name, unknown in unknowns.items()}
        trial(tables)
        rate = min((step + 1) / 30, 1 - step / steps)
        for name, table in tables.items():
            if table.gradient is not None:
                unknowns[name].step(table.gradient, rate)
    return {name: LearnedTable(unknown.exact).value for name, unknown in unknowns.items()}


def predictor_unknowns(
    name: str, predictor: Predictor, slanted: tuple[int, int] = (-32, 31)
) -> dict[str, Unknown]:
    """A predictor's weights for four groups, starting from those that suit a smooth picture.

    `slanted` bounds those of the two diagonals.
    """
    starts = (10, 10, -1, -1, -1, -1, 0)[: predictor.pairs]
    return {
        f"{name}.{pair}": Unknown(
            np.full((4, 8, 8, 4), start), *(slanted if pair in (2, 3) else (-32, 31)), 0.2
        )
        for pair, start in enumerate(starts)
    }


def inner(error: Plane) -> Plane:
    """A batch's errors, with less weight at the borders, of which small squares have too much."""
    weight = np.pad(np.ones(np.subtract(error.shape[1:], 4)), 2, constant_values=0.25)
    return (error * weight).astype(np.float32)


def steps_asked(default: int) -> int:
    parser = argparse.ArgumentParser(description="Fit a filter's tables and overwrite its own.")
    parser.add_argument("--steps", type=int, default=default, help="steps of gradient descent")
    return parser.parse_args().steps


def save(name: str, tables: Mapping[str, Plane]) -> None:
    """Write the tables beside the filter's model, one a line."""
    lines = [
        f'"{key}":{json.dumps(table.tolist(), separators=(",", ":"))}'
        for key, table in tables.items()
    ]
    path = Path(filters.__file__).with_name(f"{name}.json")
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"wrote {path}")


def _blurred(table: Plane, share: float) -> Plane:
    shape = table.shape
    for size in shape:
        table = table.reshape(size, -1).T @ _blur_matrix(size, share)
    return table.reshape(shape)


@cache
def _blur_matrix(size: int, share: float) -> Plane:
    apart = np.subtract.outer(np.arange(size), np.arange(size)) / (share * size)
    matrix = np.exp(-(apart**2) / 2).round(4)
    return (matrix / matrix.sum(axis=0)).astype(np.float32)
