"""The features of a sample and its neighbours, and the three networks that judge them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Mux, Value, signed

from unspeck.model.film.classifier import LAYOUTS, MAP_BITS, MAPS, NEARBY, POOLS, RADII, SIDES, WIDE
from unspeck.model.film.datapath import SEARCH_LINES
from unspeck.model.film.motion import CELL, CELL_BITS
from unspeck.model.operators.tables import fitted
from unspeck.model.sensor.view import FLAG

from ..datapath.values import Timed, ahead, along_raster, parts_of, side_by_side, step, wire
from ..datapath.window import column, row
from ..operators.arithmetic import choose, clamp, exchange, maximum, minimum, one_hot_mux, total
from ..operators.codes import difference
from ..sensor.arithmetic import along, magnitude, shifted
from ..sensor.network import classify
from ..sensor.view import Scaled
from .raster import Cells, Raster, add

#: The stored row of cells that lies on the line for which vectors are ready.
AGE = SEARCH_LINES // CELL - 1


def ranges(raster: Raster, stored: Cells) -> dict[str, Timed]:
    """For each window, two parts: how far the least cell is below the top, and the greatest."""
    whole = raster.is_whole(CELL)

    def ends(age: int) -> Timed:
        low, high = exchange(*(parts_of(stored.rows[age], slice(n, n + 1)) for n in (1, 2)))
        inside = step(lambda a, b: a & b, stored.present[age], whole, name="inside")
        depth = step(lambda v, counts: Mux(counts, ~v, 0), low, inside)
        return side_by_side([depth, step(lambda v, counts: Mux(counts, v, 0), high, inside)])

    found, tall, reached = {}, ends(AGE), 0
    for name, (down, across) in NEARBY.items():
        more = range(reached + 1, down + 1)
        tall, reached = (
            maximum(tall, *(ends(AGE + side * n) for n in more for side in (-1, 1))),
            down,
        )
        offsets = range(-CELL * across, CELL * across + 1, CELL)
        wide = maximum(
            *(
                step(lambda v, same: Mux(same, v, 0), *both)
                for both in zip(along_raster(tall, offsets), raster.same_line(offsets))
            )
        )
        found[name] = ahead(wide, lines=SEARCH_LINES)
    return found


def end_of(range: Timed, up: Timed) -> Timed:
    """The end of a range that faces a sample, in 8 bits."""
    spare = 8 - CELL_BITS
    return step(
        lambda depth, high, rising: Mux(
            rising, Cat(Const(-1, spare), high), (~depth).shift_left(spare)
        ),
        *(parts_of(range, slice(n, n + 1)) for n in (0, 1)),
        up,
        name="end",
    )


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


def _middle_and_all(taps: list[Timed], radius: int) -> tuple[Timed, Timed]:
    edge = len(taps) // 2 - radius
    middle = total(taps[edge : len(taps) - edge])
    return middle, total([middle, *taps[:edge], *taps[len(taps) - edge :]])


def _pooled(feature_maps: Timed, radius: int) -> dict[str, Scaled]:
    near, tall = _middle_and_all(column(feature_maps, radius), 1)
    sums = total(row(near, 1)), *_middle_and_all(row(tall, WIDE), radius)
    pools = {f"_{pool}": shifted(each, POOLS[pool]) for pool, each in zip(POOLS, sums)}
    return {
        feature_map + name: Scaled(parts_of(each, slice(n, n + 1)))
        for name, each in ({"": feature_maps} | pools).items()
        for n, feature_map in enumerate(MAPS)
    }


def scores(
    first: dict[str, Scaled], at_the_pixel: Callable[[], dict[str, Scaled]]
) -> dict[str, Timed]:
    """`at_the_pixel` works features out afresh, which costs less than keeping lines of them."""
    tables = fitted("film")
    found = classify(tables, LAYOUTS[0], first, LAYOUTS[0].scores)
    for layout, radius in zip(LAYOUTS[1:], RADII):
        features = _pooled(side_by_side([clamp(v, MAP_BITS) for v in found.values()]), radius)
        found = classify(tables, layout, features | at_the_pixel(), layout.scores)
    return found
