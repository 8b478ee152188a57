"""A sensor's own faults, judged against its noise and against what its optics can do."""

from unspeck.model.options import USUAL_BITS
from unspeck.model.sensor.datapath import mosaic_of

from ..datapath.frame import Frame
from ..datapath.values import Timed
from ..sensor import plain, refine, small
from ..sensor.view import View


def build(frame: Frame) -> Timed:
    frame.graph.border = "reflect"
    if frame.settings["stages"] == 0:
        return plain.build(frame)
    if frame.settings["stages"] == 1:
        # An iCE40 has no LUT RAM, and block RAM to spare for the samples' long wait alone.
        frame.graph.tune(block_ram_from=24)
        return small.build(View(frame))
    # Merged steps save a fifth of the flip-flops, but leave less slack for long wires. This is the
    # one form that they bring within an ECP5 25k.
    is_tight = frame.format.bayer and frame.settings["adapt"] and not frame.settings["learn"]
    is_tight = is_tight and not mosaic_of(frame.settings) and frame.format.bits <= USUAL_BITS
    frame.graph.tune(merge_steps=is_tight, lut_ram_from=4 if is_tight else 5)
    return refine.build(View(frame))
