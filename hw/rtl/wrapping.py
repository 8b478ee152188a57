"""The options that put a core behind a camera. Each field is a keyword and a flag."""

from dataclasses import dataclass, field, fields
from typing import Any

from unspeck.base.errors import InputError
from unspeck.model.operators.mipi import PACKINGS
from unspeck.model.options import whole_number

SYNCS = ("vsync", "hsync", "de")
#: The queue of corrections that a core gets with a table that can be written.
USUAL_QUEUE = 512


def _option(default: Any, help: str, metavar: str | None = None) -> Any:
    return field(default=default, metadata={"help": help, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class Wrapping:
    interface: str = _option(
        "axi",
        "axi for AXI4-Stream Video (default); video for vsync, hsync and de on both sides; "
        "video-to-axi for those on the way in",
        "KIND",
    )
    free_running: bool = _option(
        False, "the AXI source cannot wait: keep s_axis_tready high, add end_of_frame and overflow"
    )
    line_scan: bool = _option(False, "there are no frames: lines follow each other without end")
    active_low: str = _option(
        "", f"those of {', '.join(SYNCS)} that are, joined by commas", "SYNCS"
    )
    packing: str = _option("", f"the input is bytes of MIPI {', '.join(PACKINGS)}", "KIND")
    crop: bool = _option(False, "filter and pass on only the window at crop_left and crop_top")
    input_clock: bool = _option(False, "the input has a clock of its own")
    gaps: bool = _option(False, "de may fall within a line, which ends at an edge of hsync")
    register_clock: bool = _option(
        False, "the registers have a clock and a reset of their own; it implies --axi-lite"
    )
    mark_changed: bool = _option(False, "a flag goes with each output pixel that was changed")
    corrections: int | None = _option(
        None,
        "with --axi-lite, a queue for the places of N corrections: 0, or a power of two from 16 "
        f"(default {USUAL_QUEUE} with a defect table, else 0)",
        "N",
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.default is not None and type(value) is not type(each.default):
                raise InputError(f"{each.name} must be like {each.default!r}, not {value!r}")
        if not set(self.inverted) <= set(SYNCS):
            raise InputError(f"active_low takes {', '.join(SYNCS)}, not {self.active_low!r}")
        if self.packing not in ("", *PACKINGS):
            raise InputError(f"packing must be one of {', '.join(PACKINGS)}, not {self.packing!r}")
        if self.corrections is not None:
            count = whole_number("corrections", self.corrections, 0, 1 << 14)
            if count and (count < 16 or count & count - 1):
                raise InputError(f"corrections must be 0 or a power of two from 16, not {count}")

    @property
    def inverted(self) -> list[str]:
        return self.active_low.split(",") if self.active_low else []

    @property
    def has_crossing(self) -> bool:
        return self.input_clock or self.register_clock

    def keywords(self) -> dict[str, object]:
        """Those that are not at their defaults."""
        given = ((each, getattr(self, each.name)) for each in fields(self))
        return {each.name: value for each, value in given if value != each.default}


NAMES = tuple(each.name for each in fields(Wrapping))
