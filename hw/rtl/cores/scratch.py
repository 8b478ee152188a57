"""Stripes, streaks, dropped lines, scratches up to 3 wide and blotches up to 9 across."""

from unspeck.model.filters.scratch import FORMS, TABLES
from unspeck.model.operators.tables import fitted

from ..datapath.frame import Frame
from ..datapath.pipeline import Timed
from ..operators.inpaint import inpaint
from ..operators.marks import Detector
from ..schedule.emit import scheduled


@scheduled(in_ram_from=4)
def build(frame: Frame) -> Timed:
    tables = fitted(TABLES[frame.settings["edges"]])
    network, inpainting = FORMS[frame.settings["compact"]]
    return inpaint(frame, Detector(frame, tables, network).marked(), inpainting, tables)
