"""What every stage is told about a sample, apart from its neighbours."""

from unspeck.model.sensor.datapath import tables_for
from unspeck.model.sensor.network import FLAG

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from ..operators.codes import difference
from . import arithmetic
from .codes import Coder
from .network import Scaled
from .settings import Settings


class View:
    def __init__(self, frame: Frame) -> None:
        self.frame, self.bayer, self.settings = frame, frame.format.bayer, Settings(frame)
        self.coder = Coder(frame, self.settings)
        self.kind = "bayer" if self.bayer else "grey"
        self.codes = self.coder.codes
        self.tables = tables_for(self.kind, frame.settings["stages"])

    def log(self, value: Timed) -> Timed:
        return arithmetic.log(value, self.settings.less_noise)

    def signed_log(self, value: Timed, up: Timed) -> Timed:
        return arithmetic.signed_log(value, up, self.log)

    def move(self, codes: Timed, estimate: Timed) -> Timed:
        return self.log(arithmetic.magnitude(difference(codes, estimate)))

    def green(self) -> Timed:
        """High at a green pixel."""
        column, row = self.frame.position()
        first = self.settings.starts_green
        return step(lambda x, y: x[0] ^ y[0] ^ first, column, row, name="green")

    def features(self, green: Timed | None) -> dict[str, Scaled]:
        settings = {"sharpness": Scaled(self.settings.sharpness, 2)}
        settings["eagerness"] = Scaled(self.settings.eagerness, 2)
        return settings | ({} if green is None else {"green": Scaled(green, FLAG)})
