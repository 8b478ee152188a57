"""The two ways to run one filter: its NumPy model, or its exported Verilog in a simulator."""

from typing import Any, Protocol

from unspeck.base.errors import InputError
from unspeck.model.filter import Filter, Restored, Settings
from unspeck.model.operators.windows import Plane
from unspeck.model.state import Kept, WholeFrame
from unspeck.values.recipe import ENGINES


class Engine(Protocol):
    """Runs one filter on uint8 or uint16 pictures. `frames` are other frames that it takes."""

    def still(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        """Filter a picture. An automatic option comes from the picture itself."""

    def frame(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        """Filter the next frame of a video.

        An automatic option comes from the frames before. For a filter that `warms_up`, the first
        frame is its own past.
        """


class ModelEngine:
    def __init__(self, filter: Filter, settings: Settings, bayer: bool) -> None:
        self._filter, self._settings, self._bayer = filter, settings, bayer
        self._kept: Kept | None = None

    def still(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        return self._filter.apply(picture, bayer=self._bayer, mask=mask, **frames, **self._settings)

    def frame(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        filter, settings, seen = (
            self._filter,
            self._settings,
            WholeFrame(picture, self._bayer, mask),
        )
        if self._kept is None:
            self._kept = filter.initial_state()
            if filter.warms_up(settings):
                filter.check(picture, settings["bits"], self._bayer, mask)
                self._kept = filter.settled_state(settings, seen)
        result, self._kept = filter.step(self._kept, settings, seen, **frames)
        return result


def make_engine(
    name: str, filter: Filter, settings: Settings, bayer: bool = False, defect_table: int = 0
) -> Engine:
    """With a `defect_table`, a core gets the mask from a table of that size, not on its port."""
    if name == "model":
        return ModelEngine(filter, settings, bayer)
    if name == "rtl":
        from unspeck.sim.engine import RtlEngine

        return RtlEngine(filter, settings, bayer, defect_table)
    raise InputError(f"there is no engine {name!r}; choose from {', '.join(ENGINES)}")
