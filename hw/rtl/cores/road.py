"""Rank-ordered absolute differences (ROAD), after Vijaykumar and Jothibasu."""

from amaranth import Mux

from unspeck.model.filters.road import unflagged_needed

from ..datapath.frame import Frame
from ..datapath.values import Timed, step
from ..datapath.window import window
from ..operators.arithmetic import reaches
from ..operators.road import road_sum
from ..operators.unflagged import unflagged_middle


def build(frame: Frame) -> Timed:
    centre = frame.samples
    flag = reaches(road_sum(window(centre, 3)), frame.option("threshold"))
    middle = unflagged_middle(centre, flag, unflagged_needed(frame.settings["max_window"]))
    plain = middle.median_with(centre)
    return step(
        lambda bad, found, median, plain, centre: Mux(bad, Mux(found, median, plain), centre),
        flag,
        middle.found,
        middle.median(),
        plain,
        centre,
        name="result",
    )
