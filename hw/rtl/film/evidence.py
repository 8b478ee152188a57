"""What the classifier is told about a sample and its motion-compensated neighbours."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Value, signed

from unspeck.model.film.evidence import SIDES
from unspeck.model.sensor.network import FLAG

from ..datapath.values import Timed, step, wire
from ..datapath.window import column, row
from ..operators.arithmetic import choose, exchange, maximum, minimum, one_hot_mux
from ..operators.codes import difference
from ..sensor.arithmetic import along, magnitude
from ..sensor.network import Scaled
from .nearby import end_of
from .raster import add


class Guide(NamedTuple):
    """A frame's brightness in 8 bits, with the least and the greatest in each 3x3 window."""

    level: Timed
    low: Timed
    high: Timed

    @classmethod
    def of(cls, level: Timed) -> "Guide":
        above, middle, below = column(level, 1)
        lesser, greater = exchange(above, below)
        low, high = (
            minimum(*row(minimum(lesser, middle), 1)),
            maximum(*row(maximum(greater, middle), 1)),
        )
        return cls(level, low, high)


def log(value: Timed) -> Timed:
    """Quarter octaves above 2, of an unsigned value of up to nine bits. One cycle."""

    def code(v: Value) -> Value:
        places, padded = range(1, len(v)), Cat(Const(0, 2), v)
        leading = [v[n] & ~v[n + 1 :].any() for n in places]
        return one_hot_mux(leading, [Cat(padded[n : n + 2], Const(n - 1, 3)) for n in places])

    return step(code, value, name="log")


def at_the_pixel(own: Timed, before: Timed, after: Timed) -> dict[str, Scaled]:
    """The features that need no window, from three 8-bit guides in step."""
    up = step(lambda v, both: v.shift_left(1) >= both, own, add(before, after), name="up")
    found = {
        "headroom": log(step(lambda v, rising: v ^ rising.replicate(8), own, up)),
        "level": wire(lambda v: v[4:], own, name="level"),
        "gap": log(magnitude(difference(before, after))),
    }
    for side, other in zip(SIDES, (before, after)):
        found[f"over_{side}"] = log(along(difference(own, other), up))
    return {name: Scaled(value) for name, value in found.items()} | {"up": Scaled(up, FLAG)}


def around(
    own: Guide,
    neighbours: list[Guide],
    surge: Timed,
    nearby: dict[str, Timed],
    up: Timed,
) -> dict[str, Scaled]:
    """The features that come from the windows around a pixel."""

    def past(a: Timed, b: Timed) -> Timed:
        return log(along(difference(a, b), up))

    found = {
        "surge": step(lambda s, rising: s ^ (~rising).replicate(6), surge, up, shape=signed(6)),
        "peak": past(own.level, choose(up, own.low, own.high)),
        "pit": past(choose(up, own.high, own.low), own.level),
    }
    found |= {f"past_{name}": past(own.level, end_of(each, up)) for name, each in nearby.items()}
    for side, guide in zip(SIDES, neighbours):
        found[f"past_{side}"] = past(own.level, choose(up, guide.high, guide.low))
        found[f"range_{side}"] = log(wire(lambda d: d[:8], difference(guide.high, guide.low)))
    return {name: Scaled(value) for name, value in found.items()}


def of_vectors(costs: Sequence[Timed], edges: Sequence[Timed]) -> dict[str, Scaled]:
    """For each neighbour: how badly its block matched, and whether it points at the frame's rim."""
    found = {}
    for side, cost, edge in zip(SIDES, costs, edges):
        found[f"cost_{side}"] = Scaled(log(wire(lambda c: c[2:], cost)))
        found[f"edge_{side}"] = Scaled(edge, FLAG)
    return found
