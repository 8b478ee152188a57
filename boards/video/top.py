"""The video demo on a board's pins."""

from amaranth import Cat, ClockDomain, ClockSignal, Const, Elaboratable, Module
from amaranth.build import Platform
from amaranth.lib import io

from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.operators.windows import Plane

from ..board import Board, add_sync_domain, ecp5_video_pll
from .demo import VideoDemo
from .dvi import CLOCK_WORD, PIXEL_HERTZ, WORD_BITS, Serialiser


class VideoTop(Elaboratable):
    def __init__(self, board: Board, config: CoreConfig, picture: Plane) -> None:
        self._board, self._config, self._picture = board, config, picture

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        pixel_clock, fast_clock, locked = ecp5_video_pll(m, platform)
        add_sync_domain(m, pixel_clock, locked, PIXEL_HERTZ)
        m.domains.fast = ClockDomain()
        m.d.comb += ClockSignal("fast").eq(fast_clock)
        self._board.tie_off(m, platform)

        m.submodules.demo = demo = VideoDemo(self._config, self._picture)
        for name, _ in demo.buttons.shape():
            m.submodules[name] = button = io.Buffer(
                "i", platform.request(f"button_{name}", dir="-")
            )
            m.d.comb += demo.buttons[name].eq(button.i)

        hdmi = platform.request("hdmi", dir="-")
        m.submodules.serialiser = serialiser = Serialiser(4)
        m.d.comb += serialiser.words.eq(Cat(demo.words, Const(CLOCK_WORD, WORD_BITS)))
        for port, pair in zip([*(hdmi.d[lane] for lane in range(3)), hdmi.clk], serialiser.pairs):
            pins = io.DDRBuffer("o", port, o_domain="fast")
            m.submodules += pins
            m.d.comb += pins.o.eq(pair)
        return m
