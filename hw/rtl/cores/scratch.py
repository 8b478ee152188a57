"""Stripes, streaks, dropped lines, scratches up to 3 wide and blotches up to 9 across."""

from unspeck.model.filters.scratch import FORMS, TABLES
from unspeck.model.operators.tables import fitted

from ..datapath.frame import Frame
from ..datapath.values import Timed
from ..operators.interpolate import inpaint
from ..operators.marks import Detector


def build(frame: Frame) -> Timed:
    frame.graph.tune(merge_steps=True, lut_ram_from=4)
    tables = fitted(TABLES[frame.settings["edges"]])
    network, inpainting = FORMS[frame.settings["compact"]]
    return inpaint(frame, Detector(frame, tables, network).marked(), inpainting, tables)
