"""The decision-based expanding-window median (DBEWMF), after Sethi and Arora."""

from collections.abc import Sequence

from amaranth import Mux

from unspeck.model.filters.expanding import good_needed

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from ..datapath.window import window_total
from ..operators.arithmetic import divide, is_extreme
from ..operators.unflagged import unflagged_middle


def _window_mean(column: Sequence[Timed]) -> Timed:
    area = len(column) ** 2
    return divide(step(lambda t: t + area // 2, window_total(column)), area, len(column[0]))


def build(frame: Frame) -> Timed:
    centre, settings = frame.samples, frame.settings
    for remaining in reversed(range(settings["passes"])):
        flag = is_extreme(centre, settings["low"], settings["high"])
        middle = unflagged_middle(centre, flag, good_needed(settings["max_window"]))
        centre = step(
            lambda bad, found, median, other, centre: Mux(bad, Mux(found, median, other), centre),
            flag,
            middle.found,
            middle.median(),
            centre if remaining else _window_mean(middle.column),
            centre,
            name="result",
        )
    return centre
