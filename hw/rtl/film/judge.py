"""Three small networks in a row. Each leaves notes, which the next reads over a window."""

from collections.abc import Callable

from unspeck.model.film.judge import LAYOUTS, NOTE_BITS, NOTES, POOLS, RADII, WIDE
from unspeck.model.operators.tables import fitted

from ..datapath.pipeline import Lag, Timed
from ..datapath.window import column, row
from ..operators.arithmetic import clamp, total
from ..sensor.arithmetic import shifted
from ..sensor.network import Scaled, judge
from .raster import parts_of, side_by_side, sooner


def _middle_and_all(taps: list[Timed], radius: int) -> tuple[Timed, Timed]:
    edge = len(taps) // 2 - radius
    middle = total(taps[edge : len(taps) - edge])
    return middle, total([middle, *taps[:edge], *taps[len(taps) - edge :]])


def _pooled(notes: Timed, radius: int) -> dict[str, Scaled]:
    near, tall = _middle_and_all(column(notes, radius), 1)
    sums = total(row(near, 1)), *_middle_and_all(row(tall, WIDE), radius)
    pools = {f"_{pool}": shifted(each, POOLS[pool]) for pool, each in zip(POOLS, sums)}
    together = {name: each.at(sums[-1].lag) for name, each in ({"": notes} | pools).items()}
    return {
        note + name: Scaled(parts_of(each, slice(n, n + 1)))
        for name, each in together.items()
        for n, note in enumerate(NOTES)
    }


def verdicts(
    first: dict[str, Scaled], at_the_pixel: Callable[[Lag], dict[str, Scaled]]
) -> dict[str, Timed]:
    """`at_the_pixel` works features out afresh, which costs less than keeping lines of them."""
    tables = fitted("film")
    found = judge(tables, LAYOUTS[0], first, LAYOUTS[0].verdicts)
    for layout, radius in zip(LAYOUTS[1:], RADII):
        features = _pooled(side_by_side([clamp(v, NOTE_BITS) for v in found.values()]), radius)
        like = features[NOTES[0]].value
        assert isinstance(like, Timed)
        found = judge(tables, layout, features | at_the_pixel(sooner(like.lag, 4)), layout.verdicts)
    return found
