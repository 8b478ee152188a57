"""What every stage is told about a sample, apart from its neighbours."""

from amaranth import Signal

from unspeck.model.sensor.datapath import least_move, tables_for
from unspeck.model.sensor.network import FLAG

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from ..operators.arithmetic import truth_table
from ..operators.codes import difference
from . import arithmetic
from .codes import Coder
from .network import Scaled


class View:
    def __init__(self, frame: Frame) -> None:
        self.frame, self.bayer, self.coder = frame, frame.format.bayer, Coder(frame)
        self.kind = "bayer" if self.bayer else "grey"
        self.codes = self.coder.codes
        self.tables = tables_for(self.kind, frame.settings["stages"])

    def log(self, value: Timed) -> Timed:
        return arithmetic.log(value, self.coder.less_noise)

    def signed_log(self, value: Timed, up: Timed) -> Timed:
        return arithmetic.signed_log(value, up, self.log)

    def or_in_dead_band(self, stays: Timed, codes: Timed, estimate: Timed, bad: Timed) -> Timed:
        """High also where a sample is near its estimate, unless it is known to be bad."""
        if not self.frame.settings["dead_band"]:
            return stays
        least = Signal(5, reset_less=True)
        self.frame.m.d.sync += least.eq(truth_table(least_move, self.frame.option("dead_band"), 5))
        move = self.log(arithmetic.magnitude(difference(codes, estimate)))
        return step(lambda v, bad, s: s | (v < least) & ~bad, move, bad, stays, name="stays")

    def green(self) -> Timed:
        """High at a green pixel."""
        column, row = self.frame.position()
        order = self.frame.option("cfa")
        return step(lambda x, y: x[0] ^ y[0] ^ order[0], column, row, name="green")

    def features(self, green: Timed | None) -> dict[str, Scaled]:
        settings = {"sharpness": Scaled(self.coder.sharpness, 2)}
        settings["eagerness"] = Scaled(self.frame.option("eagerness"), 2)
        return settings | ({} if green is None else {"green": Scaled(green, FLAG)})
