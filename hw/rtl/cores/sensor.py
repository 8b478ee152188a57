"""A sensor's own faults, judged against its noise and against what its optics can do."""

from dataclasses import replace

from ..datapath.frame import Frame
from ..datapath.pipeline import Timed
from ..sensor import refine, small
from ..sensor.view import View


def build(frame: Frame) -> Timed:
    pipeline = frame.samples.pipeline
    pipeline.format = replace(pipeline.format, border="reflect")
    if frame.settings["stages"] == 1:
        # An iCE40 has no LUT RAM, and block RAM to spare for the samples' long wait alone.
        pipeline.delay_in_ram(from_cycles=24, registered=True)
        return small.build(View(frame))
    pipeline.delay_in_ram(from_cycles=5)
    return refine.build(View(frame))
