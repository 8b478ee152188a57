"""The taps of any mosaic. A counter gives each sample's place in the tile, and that picks them."""

from collections.abc import Callable, Sequence
from functools import cache

from amaranth import Cat, Signal, Value

from unspeck.model.sensor.mosaic import SIDE, Mosaic, Tap, cross_of, ring_of

from ..datapath.frame import Frame
from ..datapath.values import Timed, local, step
from ..datapath.window import column, row
from ..logic import one_hot_mux, truth_table
from ..operators.arithmetic import look_up
from ..schedule.pipeline import Lag
from ..schedule.windows import tile_border

Window = Callable[[int, int], Timed]


class Tiling:
    """The model's. Make one for each stage, so that its positions need no line memory."""

    def __init__(self, frame: Frame, mosaic: Mosaic) -> None:
        self.mosaic, self._frame = mosaic, frame
        self._position: Timed | None = None
        self._selects: dict[tuple[int, ...], Timed] = {}

    def column(self, value: Timed, radius: int) -> list[Timed]:
        return column(value, radius, tile_border(self.mosaic.period[0]))

    def row(self, value: Timed, radius: int) -> list[Timed]:
        return row(value, radius, tile_border(self.mosaic.period[1]))

    def window(self, value: Timed) -> Window:
        return self.rows_of(self.column(value, self.mosaic.radius))

    def rows_of(self, taps: Sequence[Timed]) -> Window:
        """The window whose middle column is `taps`. A row that no tap reads is not built."""
        radius = len(taps) // 2
        rows = cache(lambda y: self.row(taps[radius + y], radius))
        return lambda y, x: rows(y)[radius + x]

    def _counted(self, lag: Lag) -> list[Value]:
        """The column and the row in the tile of each pixel of a beat, if the phase is 0."""
        m, pipeline = self._frame.m, self._frame.graph.pipeline
        (tall, wide), lanes = self.mosaic.period, self._frame.format.pixels_per_clock
        x = Signal(range(SIDE), name="tile_column")
        y = Signal(range(SIDE), name="tile_row")

        def further(place: Value, by: int, period: int) -> Value:
            return truth_table(lambda n: (n + by) % period, place, len(place))

        with m.If(pipeline.valid(lag.cycles)):
            m.d.sync += x.eq(further(x, lanes, wide))
            with m.If(pipeline.last_at(lag).parts[0]):
                m.d.sync += [x.eq(0), y.eq(further(y, 1, tall))]
            with m.If(~pipeline.active.at(lag).parts[0]):
                m.d.sync += y.eq(0)
        return [Cat(further(x, lane, wide), y) for lane in range(lanes)]

    def _placed(self, place: Value) -> Value:
        phase = self._frame.option("phase")

        def along(period: int, bits: slice) -> Value:
            both = Cat(place[bits], phase[bits])
            return truth_table(lambda n: sum(divmod(n, SIDE)) % period, both, 2)

        return Cat(map(along, self.mosaic.period[::-1], (slice(2), slice(2, 4))))

    def each(self, values: Sequence[int]) -> Timed:
        """A table's entry for each sample's position."""
        if self._position is None:
            graph, lanes = self._frame.graph, self._frame.format.pixels_per_clock
            place = local(graph, self._counted, range(SIDE**2), "place", parts=lanes)
            self._position = step(self._placed, place, name="position")
        if (key := tuple(map(int, values))) not in self._selects:
            self._selects[key] = look_up(key, self._position)
        return self._selects[key]

    def pick(self, at: Window, tap: Tap) -> Timed:
        offsets = sorted(set(tap))
        if len(offsets) == 1:
            return at(*offsets[0])
        selects = [self.each([each == offset for each in tap]) for offset in offsets]
        return step(one_hot_mux, selects, [at(*offset) for offset in offsets], name="picked")

    def ring(self, at: Window) -> list[Timed]:
        return [self.pick(at, tap) for tap in ring_of(self.mosaic)]

    def cross(self, at: Window) -> list[Timed]:
        return [self.pick(at, tap) for tap in cross_of(self.mosaic)]

    def beside(self, value: Timed) -> list[Timed]:
        """The first two of `cross`, which need no other line."""
        taps = self.row(value, radius := self.mosaic.radius)
        return [self.pick(lambda _, x: taps[radius + x], tap) for tap in cross_of(self.mosaic)[:2]]
