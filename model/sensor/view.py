"""What every stage is told about a sample, apart from its neighbours."""

from typing import Any, NamedTuple

from ..operators.windows import Plane
from .network import FLAG


class View(NamedTuple):
    """`codes` are the samples, of `top` at most; `green` is None without a mosaic."""

    codes: Plane
    top: Any
    saturated: Plane
    green: Plane | None
    noise: Any
    sharpness: Any
    eagerness: Any

    @property
    def bayer(self) -> bool:
        return self.green is not None

    @property
    def kind(self) -> str:
        return "bayer" if self.bayer else "grey"

    def features(self) -> dict[str, Any]:
        return {
            "saturated": self.saturated * FLAG,
            "green": 0 if self.green is None else self.green * FLAG,
            "sharpness": 2 * self.sharpness,
            "eagerness": 2 * self.eagerness,
        }
