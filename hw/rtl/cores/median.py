"""The plain median."""

from ..datapath.frame import Frame
from ..datapath.values import Timed
from ..operators.sorting import window_median


def build(frame: Frame) -> Timed:
    return window_median(frame.samples, frame.settings["size"])
