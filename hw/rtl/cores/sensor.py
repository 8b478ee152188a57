"""A sensor's own faults, judged against its noise and against what its optics can do."""

from ..datapath.frame import Frame
from ..datapath.values import Timed
from ..sensor import refine, small
from ..sensor.view import View


def build(frame: Frame) -> Timed:
    frame.graph.border = "reflect"
    if frame.settings["stages"] == 1:
        # An iCE40 has no LUT RAM, and block RAM to spare for the samples' long wait alone.
        frame.graph.tune(block_ram_from=24)
        return small.build(View(frame))
    frame.graph.tune(merge_steps=True, lut_ram_from=4)
    return refine.build(View(frame))
