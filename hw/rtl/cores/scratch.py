"""Stripes, streaks, dropped lines, scratches up to 3 wide and blotches up to 9 across."""

from unspeck.model.filters.scratch import FORMS, TABLES
from unspeck.model.tables import fitted

from ..frame import Frame
from ..inpaint import inpaint
from ..marks import Detector
from ..pipeline import Timed
from ..schedule.emit import scheduled


@scheduled(in_ram_from=4)
def build(frame: Frame) -> Timed:
    tables = fitted(TABLES[frame.settings["edges"]])
    network, inpainting = FORMS[frame.settings["compact"]]
    return inpaint(frame, Detector(frame, tables, network).marked(), inpainting, tables)
