"""Three small networks in a row. Each leaves feature maps, which the next reads over a window."""

from collections.abc import Callable

from unspeck.model.film.classifier import LAYOUTS, MAP_BITS, MAPS, POOLS, RADII, WIDE
from unspeck.model.operators.tables import fitted

from ..datapath.values import Timed, parts_of, side_by_side
from ..datapath.window import column, row
from ..operators.arithmetic import clamp, total
from ..sensor.arithmetic import shifted
from ..sensor.network import Scaled, classify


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
