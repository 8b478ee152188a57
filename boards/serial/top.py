"""The serial design on a board's pins."""

from fractions import Fraction

from amaranth import Const, Elaboratable, Module, ResetSignal
from amaranth.build import Platform
from amaranth.lib import io

from unspeck.hw.rtl.config import CoreConfig

from ..board import Board, add_sync_domain, oscillator
from .design import SerialDesign
from .protocol import Identity


def serial_design(board: Board, config: CoreConfig, baud: int) -> SerialDesign:
    return SerialDesign(Identity(board.name, config), Fraction(board.clock_for(baud), baud))


class SerialTop(Elaboratable):
    """The first LED lights once the clock runs."""

    def __init__(self, board: Board, config: CoreConfig, baud: int) -> None:
        self._board, self._config, self._baud = board, config, baud

    def elaborate(self, platform: Platform) -> Module:
        m, board = Module(), self._board
        hertz = board.clock_for(self._baud)
        if board.pll is None or hertz == board.clocks[0]:
            add_sync_domain(m, oscillator(m, platform), Const(1), hertz)
        else:
            add_sync_domain(m, *board.pll(m, platform, hertz), hertz)
        board.tie_off(m, platform)
        uart = platform.request("uart", dir="-")
        m.submodules.rx = rx = io.Buffer("i", uart.rx)
        m.submodules.tx = tx = io.Buffer("o", uart.tx)
        m.submodules.led = led = io.Buffer("o", platform.request("led", dir="-"))
        m.submodules.design = design = serial_design(board, self._config, self._baud)
        m.d.comb += [design.rx.eq(rx.i), tx.o.eq(design.tx), led.o.eq(~ResetSignal())]
        return m
