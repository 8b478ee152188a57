"""Three small networks in a row. Each leaves feature maps, which the next reads over a window."""

from collections.abc import Iterator, Mapping

from ..operators.tables import Tables
from ..operators.windows import Plane
from ..sensor.arithmetic import Arithmetic
from ..sensor.network import Layout, classify
from .evidence import AROUND, AT_THE_PIXEL

MAPS, MAP_BITS = tuple(f"map{n}" for n in range(4)), 4
#: How far the second and the third stage look up and down. Both look `WIDE` to each side.
RADII, WIDE = (3, 2), 7
#: The bits dropped from a feature map's sum over each window.
POOLS = {"near": 2, "square": 4, "wide": 5}
#: `weight` is how far a sample moves, and `mix` is the next frame's share in where to.
WEIGHT_BITS, MIX_BITS = 3, 2
#: The strength that adds nothing to the score.
EVEN_STRENGTH = 8


def _layout(stage: int) -> Layout:
    pooled = tuple(f"{feature_map}_{pool}" for feature_map in MAPS for pool in POOLS)
    features = (*AT_THE_PIXEL, *((*MAPS, *pooled) if stage else AROUND))
    return Layout(f"stage{stage}", features, MAPS if stage < len(RADII) else ("weight", "mix"))


LAYOUTS = [_layout(stage) for stage in range(len(RADII) + 1)]


def _pooled(do: Arithmetic, name: str, feature_map: Plane, radius: int) -> dict[str, Plane]:
    near, tall = (do.line_sum(feature_map, n, axis=-2) for n in (1, radius))
    sums = (do.line_sum(*each, axis=-1) for each in ((near, 1), (tall, radius), (tall, WIDE)))
    pools = {f"{name}_{pool}": do.floor(each, POOLS[pool]) for pool, each in zip(POOLS, sums)}
    return {name: feature_map} | pools


def scores(
    do: Arithmetic, tables: Tables, features: Mapping[str, Plane]
) -> Iterator[dict[str, Plane]]:
    """Each stage's scores in turn."""
    found = classify(do, tables, LAYOUTS[0], features)
    yield found
    for layout, radius in zip(LAYOUTS[1:], RADII):
        given = dict(features)
        for name, score in found.items():
            given |= _pooled(do, name, do.clamp(score, (1 << MAP_BITS) - 1), radius)
        found = classify(do, tables, layout, given)
        yield found
