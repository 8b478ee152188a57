"""What every stage is told about a sample, apart from its neighbours."""

from unspeck.model.sensor.datapath import tables_for
from unspeck.model.sensor.network import FLAG

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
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

    def green(self) -> Timed:
        """High at a green pixel."""
        column, row = self.frame.position()
        order = self.frame.option("cfa")
        return step(lambda x, y: x[0] ^ y[0] ^ order[0], column, row, name="green")

    def features(self, green: Timed | None) -> dict[str, Scaled]:
        settings = {"sharpness": Scaled(self.coder.sharpness, 2)}
        settings["eagerness"] = Scaled(self.frame.option("eagerness"), 2)
        return settings | ({} if green is None else {"green": Scaled(green, FLAG)})
