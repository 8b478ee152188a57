"""Each sample against its surroundings, in linear units. It lags by two lines, or by a tile."""

from collections.abc import Callable

from amaranth import Cat, Mux, Value, signed

from unspeck.model.options import USUAL_BITS
from unspeck.model.sensor import surroundings as model
from unspeck.model.sensor.datapath import LONE_CURVATURE

from ..datapath.frame import Frame
from ..datapath.values import Timed, align, step, wire
from ..datapath.window import column, row
from ..operators.arithmetic import at_least, choose, clamp, exchange, maximum, minimum
from ..operators.codes import difference, size_of
from ..operators.marks import quarter_octaves
from .arithmetic import along, is_up
from .mosaic import Tiling
from .settings import Settings

#: A height is the difference of two logarithms, and is under this.
HEIGHT_BITS = 6


def log_of(value: Timed) -> Timed:
    return step(quarter_octaves, value, name="log")


def no_less(a: Timed, b: Timed, by: int = 0) -> Timed:
    """Whether `a - b` is at least `by`."""
    return is_at_least(difference(a, b), by)


def every(*flags: Timed) -> Timed:
    return step(lambda each: Cat(each).all(), flags, name="every")


def some(*flags: Timed) -> Timed:
    return step(lambda each: Cat(each).any(), flags, name="some")


def opposite(flag: Timed) -> Timed:
    return wire(lambda v: ~v, flag, name=flag.name)


def is_at_least(value: Timed, bound: int | Value) -> Timed:
    """For a signed or unsigned value. A bound that is not a number holds still during a frame."""
    if not isinstance(bound, int):
        return step(lambda v: v >= bound, value, name="reaches")
    return step(lambda v: _reaches(v, bound), value, name="reaches")


def _reaches(value: Value, bound: int) -> Value:
    """As plain logic, for a bound that is not negative."""
    if value.shape().signed:
        return ~value[-1] & at_least(value[:-1], bound)
    return at_least(value, bound)


class Surroundings:
    """The model's, from the `taps` of a column, which are reduced before a row widens them."""

    def __init__(self, frame: Frame, tiling: Tiling | None) -> None:
        self.bits, self.bayer, self.tiling = frame.format.bits, frame.format.bayer, tiling
        self.reach = down, across = tiling.mosaic.period if tiling else (2, 2)
        self.apart = self.reach if self.bayer else (1, 1)
        self.row: Callable[[Timed, int], list[Timed]] = tiling.row if tiling else row
        assert frame.mask is not None
        samples, mask = align(frame.samples, frame.mask)
        masks, levels = ((tiling.column if tiling else column)(v, down) for v in (mask, samples))
        self.taps = [
            step(lambda v, bad: v | bad.replicate(len(v)), *pair, name="tap")
            for pair in zip(levels, masks)
        ]
        self.known_bad, self.middle = masks[down], self.row(self.taps[down], across)
        self.own = self.middle[across]
        low, high = self._ends = exchange(self.taps[0], self.taps[-1])
        self._lows = self.row(low, across)
        self.background = maximum(self._lows[0], self._lows[-1])
        self.ring_low = minimum(low, *self._sides(minimum(low, self.taps[down])))
        self.ring_high = maximum(high, *self._sides(maximum(high, self.taps[down])))

    def _sides(self, value: Timed) -> list[Timed]:
        """Its values in the ring's left and right columns."""
        return self.row(value, self.reach[1])[:: 2 * self.reach[1]]

    def halo(self) -> list[Timed]:
        """Each of the four neighbours, less the background of its own colour."""
        down, across = self.reach
        sides, ends = self.middle[across - 1 : across + 2 : 2], self.taps[down - 1 : down + 2 : 2]
        grounds = [self.background] * 4
        if self.tiling:
            grounds = self.row(self._ends[1], across)[across - 1 : across + 2 : 2]
            grounds += [maximum(*self._sides(each)) for each in ends]
        elif self.bayer:
            grounds = [maximum(*self._lows[1::2])] * 2 + [maximum(*self._sides(minimum(*ends)))] * 2
        return list(map(difference, [*sides, *ends], grounds))

    def line(self, is_up: Timed) -> Timed:
        lows, highs = zip(exchange(self.middle[0], self.middle[-1]), self._ends)
        return choose(is_up, maximum(*lows), minimum(*highs))

    def detail(self) -> Timed:
        (rows, columns), middle = self.apart, self.reach[0]
        down = self.row(difference(self.taps[middle], self.taps[middle - rows]), columns)
        mixed = row(clamp(size_of(difference(down[columns], down[0])), self.bits), 4)
        return minimum(*(mixed[4 + x] for x in model.detail_taps(columns)))

    def unlike_green(self) -> Timed:
        unlike = log_of(size_of(difference(self.own, row(self.taps[1], 1)[0])))
        brighter = step(lambda own, left: own > left, self.own, self.middle[1], name="brighter")
        return step(lambda v, on: v - on.shift_left(2), unlike, brighter, name="unlike")


class Peak:
    """The model's, with the same names."""

    def __init__(self, near: Surroundings, settings: Settings) -> None:
        self._bayer, self._settings = near.bayer, settings
        signal = clamp(step(lambda v: v - settings.origin, near.background), near.bits)
        self._near, is_deep = near, near.bits > USUAL_BITS
        twice = step(
            lambda v: v + settings.offset, log_of(signal), shape=signed(8 + is_deep), name="sigma"
        )

        def sigma(v: Value) -> Value:
            return Mux(~v[-1] & at_least(v[1:-1], model.MIN_SIGMA), v[1:-1], model.MIN_SIGMA)

        self.sigma = step(sigma, twice, shape=HEIGHT_BITS + is_deep)
        rise = difference(near.own, near.background)
        self.is_up = is_up(rise)
        self.height, *halo = (
            clamp(self.over_noise(along(each, self.is_up)), HEIGHT_BITS)
            for each in (rise, *near.halo())
        )
        spread = step(lambda a, b: a - b, near.ring_high, near.ring_low, shape=near.bits)
        self.spread = self.over_noise(spread)
        self.is_past_ring = some(
            step(lambda own, high: own > high, near.own, near.ring_high, name="above"),
            step(lambda own, low: own < low, near.own, near.ring_low, name="below"),
        )
        pairs = halo[:2], halo[2:]
        lesser, greater = exchange(*(step(lambda a, b: a + b, *pair) for pair in pairs))
        self.curvatures = [
            step(lambda h, sides: h.shift_left(1) - sides, self.height, each, name="curvature")
            for each in (greater, lesser)
        ]
        self.curvature = self.curvatures[not near.bayer]
        lows, highs = zip(*(exchange(*pair) for pair in pairs))
        self._dimmer, self._brightest = exchange(*highs)
        self.has_halo = is_at_least((maximum if near.bayer else minimum)(*lows), model.HALO)
        self.is_single = self._is_dark(self._brightest)
        self.is_thin = self.is_single if near.bayer else self._is_dark(self._dimmer)
        #: How far the ring's spread is under the height.
        self.clearance = difference(self.height, self.spread)
        self._is_plain = opposite(is_at_least(self.spread, model.PLAIN_RING + 1))
        self.is_under_limit = step(
            lambda c: c < settings.limit, clamp(self.curvature, 6), name="is_wide"
        )

    def over_noise(self, size: Timed) -> Timed:
        return difference(log_of(size), self.sigma)

    def _is_dark(self, beside: Timed) -> Timed:
        is_faint = opposite(is_at_least(beside, model.NO_HALO + 1))
        return some(no_less(self.height, beside, model.THIN), is_faint)

    def is_on_plain_ground(self, margin: int) -> Timed:
        return some(self._is_plain, is_at_least(self.clearance, margin))

    def is_on_line(self) -> Timed:
        rise = along(difference(self._near.line(self.is_up), self._near.background), self.is_up)
        level = clamp(self.over_noise(rise), HEIGHT_BITS)
        return opposite(no_less(self.height, level, model.LEVEL + 1))

    def may_be_source(self) -> Timed:
        threshold = model.curvature_limit(model.UNDERSAMPLED)
        undersampled = self._settings.table(lambda n: n >= threshold, self._settings.limit, 1)
        is_wide = every(self.is_up, self.is_under_limit)
        is_round = every(is_wide, self.has_halo, self.is_on_plain_ground(model.SOURCE_MARGIN))
        is_defect = every(self.is_thin, self.is_past_ring, opposite(is_wide))
        return step(lambda d, r: Mux(undersampled, ~d, r), is_defect, is_round, name="is_source")

    def source_curvature(self) -> Timed:
        def margin(c: Value) -> Value:
            is_sharp, is_soft = _reaches(c, model.ISOLATED), ~_reaches(c, model.SOURCE_MARGIN)
            return Mux(is_sharp, model.ISOLATED, Mux(is_soft, model.SOURCE_MARGIN, c[:4]))

        is_source = every(
            every(self.is_up, self.has_halo, is_at_least(self.height, model.BRIGHT)),
            every(no_less(self.height, self._brightest), is_at_least(self._dimmer, model.HALO)),
            no_less(self.clearance, step(margin, self.curvature)),
            opposite(is_at_least(self.curvature, model.most_curvature(self._bayer) + 1)),
        )
        return step(lambda on, c: Mux(on, c[:5], 0), is_source, self.curvature, name="source")

    def is_lone(self) -> Timed:
        return every(
            is_at_least(self.height, self._settings.lone),
            is_at_least(self.curvatures[0], LONE_CURVATURE),
            self.is_past_ring,
            self.is_on_plain_ground(model.ISOLATED),
        )
