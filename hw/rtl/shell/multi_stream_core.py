"""A core whose other frames come as streams of their own, from the user's frame buffer."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Member

from ..config import CoreConfig
from .buffers import SkidBuffer
from .core import Core
from .sequencer import beat_layout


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


class MultiStreamCore(CoreWrapper):
    """Has an input stream like `i` for each other frame, such as `previous`, and pairs the beats.

    A stream that is out of step is brought back at the next start of a line or frame. Its beats
    are dropped while it is behind. While it is ahead it waits, and the pixel itself stands in.
    """

    def __init__(self, config: CoreConfig) -> None:
        self._beat = beat_layout(config.format.beat_bits)
        self._sides = [side.name for side in config.filter.neighbours]
        super().__init__(
            Core(config, late_reset=True),
            dict.fromkeys(self._sides, In(stream.Signature(self._beat))),
        )
        self.latency = self.latency._replace(cycles=self.latency.cycles + 2 * SkidBuffer.latency)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        main, core = self.add_core(m), self.core
        m.submodules.paired = paired = SkidBuffer(self.with_controls(core.i.payload.shape()))
        starts_line = Signal(init=1)
        with m.If(main.valid & main.ready):
            m.d.sync += starts_line.eq(main.p.beat.last)
        rank = Cat(starts_line | main.p.beat.first, main.p.beat.first)

        waits = []
        for name in self._sides:
            m.submodules[name] = side = SkidBuffer(self._beat)
            wiring.connect(m, wiring.flipped(getattr(self, name)), side.i)
            side_starts = Signal(init=1, name=f"{name}_starts_line")
            with m.If(side.o.valid & side.o.ready):
                m.d.sync += side_starts.eq(side.o.p.last)
            side_rank = Cat(side_starts | side.o.p.first, side.o.p.first)
            behind, ahead = (rank & ~side_rank).any(), (side_rank & ~rank).any()
            waits.append(~side.o.valid | behind)
            m.d.comb += [
                side.o.ready.eq(main.valid & (behind | main.ready & ~ahead)),
                paired.i.p.beat[name].eq(Mux(ahead, main.p.beat.data, side.o.p.data)),
            ]
        m.d.comb += [
            main.ready.eq(paired.i.ready & ~Cat(waits).any()),
            paired.i.valid.eq(main.valid & ~Cat(waits).any()),
            paired.i.p.controls.eq(main.p.controls),
            *(paired.i.p.beat[name].eq(main.p.beat[name]) for name in ("data", "first", "last")),
            core.i.valid.eq(paired.o.valid),
            core.i.payload.eq(paired.o.p.beat),
            paired.o.ready.eq(core.i.ready),
            *(getattr(core, name).eq(paired.o.p.controls[name]) for name in self.controls),
            self.stream_error.eq(core.stream_error),
            self.size_error.eq(core.size_error),
        ]
        return m
