"""The smallest datapath: four lines of samples, a few comparators, and no setting."""

from amaranth import Cat, Mux, Value

from unspeck.model.sensor import plain as model
from unspeck.model.sensor.datapath import mosaic_of
from unspeck.model.sensor.mosaic import corner_of

from ..datapath.frame import Frame
from ..datapath.values import Timed, align, step, wire
from ..operators.arithmetic import choose, exchange, maximum, minimum, total
from ..operators.codes import difference
from .arithmetic import along, extremes, shifted
from .mosaic import Tiling, Window


def _extremes(tiling: Tiling, at: Window, taps: list[Timed], shift: int) -> tuple[Timed, Timed]:
    """Of the ring. Where no two positions share a colour, each column is compared only once."""
    (tall, wide), middle = tiling.mosaic.period, len(taps) // 2
    if len(set("".join(tiling.mosaic.rows))) < tall * wide or tall != wide:
        return extremes([shifted(each, shift) for each in tiling.ring(at)])
    above, own, below = (shifted(taps[middle + y], shift) for y in (-tall, 0, tall))
    low, high = (
        pick(ends, *tiling.row(pick(ends, own), wide)[:: 2 * wide])
        for pick, ends in zip((minimum, maximum), exchange(above, below))
    )
    return low, high


def _is_defect(tiling: Tiling, at: Window, taps: list[Timed], across: Timed) -> Timed:
    shift, apart, middle = model.dropped_bits(len(across)), tiling.mosaic.period[1], len(taps) // 2
    (low, high), own = _extremes(tiling, at, taps, shift), shifted(at(0, 0), shift)
    beside = tiling.row(total([shifted(taps[middle + y], shift) for y in (-1, 1)]), apart)
    doubled = wire(lambda v: v.shift_left(1), beside[apart])
    halo = difference(doubled, total(beside[:: 2 * apart]))
    up = step(lambda a, b: a > b, own, shifted(across, shift), name="up")
    spread = step(lambda a, b: a - b, high, low, shape=len(high), name="spread")
    least = total([shifted(spread, model.SPREAD_SHIFT), shifted(high, model.LEVEL_SHIFT)])
    excess = along(difference(own, choose(up, high, low)), up)
    margin = difference(excess, total([least, along(halo, up)]))
    return step(lambda v: ~v[-1] & v[model.MARGIN_BITS : -1].any(), margin, name="is_defect")


def build(frame: Frame) -> Timed:
    assert frame.mask is not None
    tiling = Tiling(frame, mosaic_of(frame.settings) or model.mosaic_for(frame.format.bayer))
    radius = tiling.mosaic.radius
    samples, mask = align(frame.samples, frame.mask)
    taps = tiling.column(samples, radius)
    at, bad = tiling.rows_of(taps), tiling.window(mask)
    (left, right, above, below), spoilt = tiling.cross(at), tiling.cross(bad)
    across, down = (shifted(total(pair), 1) for pair in ((left, right), (above, below)))
    corner = corner_of(tiling.mosaic)
    wanted = [bad(0, 0)]
    if frame.settings["detect"]:
        wanted.append(_is_defect(tiling, at, taps, across))

    def source(each: list[Value], no_corner: Value) -> Value:
        no_across, no_down = each[0] | each[1], each[2] | each[3]
        return Mux(no_across, Mux(no_down, Mux(no_corner, 0, 3), 2), 1)

    best = step(source, spoilt, tiling.pick(bad, corner), name="source")
    chosen = step(lambda any, n: Mux(Cat(any).any(), n, 0), wanted, best, name="source")
    return step(
        lambda n, v: Mux(n[1], Mux(n[0], v[3], v[2]), Mux(n[0], v[1], v[0])),
        *(chosen, [frame.samples, across, down, tiling.pick(at, corner)]),
        name="result",
    )
