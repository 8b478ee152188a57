"""Three small networks in a row. Each leaves notes, which the next reads over a window."""

from collections.abc import Iterator, Mapping

from ..operators.tables import Tables
from ..operators.windows import Plane
from ..sensor.arithmetic import Arithmetic
from ..sensor.network import Layout, judge
from .evidence import AROUND, AT_THE_PIXEL

NOTES, NOTE_BITS = tuple(f"note{n}" for n in range(4)), 4
#: How far the second and the third stage look up and down. Both look `WIDE` to each side.
RADII, WIDE = (3, 2), 7
#: The bits dropped from a note's sum over each window.
POOLS = {"near": 2, "square": 4, "wide": 5}
#: `weight` is how far a sample moves, and `mix` is the next frame's share in where to.
WEIGHT_BITS, MIX_BITS = 3, 2
#: The strength that adds nothing to the verdict.
EVEN_STRENGTH = 8


def _layout(stage: int) -> Layout:
    pooled = tuple(f"{note}_{pool}" for note in NOTES for pool in POOLS)
    features = (*AT_THE_PIXEL, *((*NOTES, *pooled) if stage else AROUND))
    return Layout(f"stage{stage}", features, NOTES if stage < len(RADII) else ("weight", "mix"))


LAYOUTS = [_layout(stage) for stage in range(len(RADII) + 1)]


def _pooled(do: Arithmetic, name: str, note: Plane, radius: int) -> dict[str, Plane]:
    near, tall = (do.line_sum(note, n, axis=-2) for n in (1, radius))
    sums = (do.line_sum(*each, axis=-1) for each in ((near, 1), (tall, radius), (tall, WIDE)))
    pools = {f"{name}_{pool}": do.floor(each, POOLS[pool]) for pool, each in zip(POOLS, sums)}
    return {name: note} | pools


def verdicts(
    do: Arithmetic, tables: Tables, features: Mapping[str, Plane]
) -> Iterator[dict[str, Plane]]:
    """Each stage's verdicts in turn."""
    found = judge(do, tables, LAYOUTS[0], features)
    yield found
    for layout, radius in zip(LAYOUTS[1:], RADII):
        given = dict(features)
        for name, verdict in found.items():
            given |= _pooled(do, name, do.share(verdict, (1 << NOTE_BITS) - 1), radius)
        found = judge(do, tables, layout, given)
        yield found
