"""A core whose other frames come as streams of their own, from the user's frame buffer."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In

from ..config import CoreConfig
from .core import Core
from .core_wrapper import CoreWrapper
from .sequencer import beat_layout
from .skid_buffer import SkidBuffer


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
