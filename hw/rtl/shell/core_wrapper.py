"""What is common to the two wrappers that get a core its other frames."""

from collections.abc import Mapping
from typing import Any

from amaranth import Module
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Member

from .core import Core
from .sequencer import beat_layout
from .skid_buffer import SkidBuffer


class CoreWrapper(wiring.Component):
    """Has the members of `Core` and some `more`, but `i` carries only the frame itself."""

    def __init__(self, core: Core, more: Mapping[str, Member]) -> None:
        self.core, self.config, self.latency = core, core.config, core.latency
        self.option_widths, self.recovery_cycles = core.option_widths, core.recovery_cycles
        #: The widths of the inputs that are sampled at start of frame.
        self.controls = {"frame_width": 16, "frame_height": 16, **core.option_widths}
        plain = In(stream.Signature(beat_layout(core.config.format.beat_bits)))
        super().__init__({**core.signature.members, "i": plain, **more})

    def with_controls(self, beat: ShapeLike) -> data.StructLayout:
        return data.StructLayout({"beat": beat, "controls": data.StructLayout(self.controls)})

    def add_core(self, m: Module) -> Any:
        """Connect the core's results. Returns the input stream, each beat with its controls."""
        m.submodules.core = core = self.core
        m.submodules.entry = entry = SkidBuffer(self.with_controls(self.i.payload.shape()))
        wiring.connect(m, core.o, wiring.flipped(self.o))
        m.d.comb += [
            entry.i.valid.eq(self.i.valid),
            entry.i.p.beat.eq(self.i.payload),
            *(entry.i.p.controls[name].eq(getattr(self, name)) for name in self.controls),
            self.i.ready.eq(entry.i.ready),
            *(getattr(self, name).eq(getattr(core, name)) for name in self.config.counts),
            self.frame_done.eq(core.frame_done),
        ]
        return entry.o
