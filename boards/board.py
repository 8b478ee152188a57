"""What unspeck needs to know of a board, and its PLLs and clock domains."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from amaranth import ClockDomain, ClockSignal, Const, Instance, Module, ResetSignal, Signal, Value
from amaranth.build import Platform
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer

from unspeck.base.errors import InputError

from .serial import uart
from .serial.uart import can_sample

SLOWEST_BAUD = 9600


@dataclass(frozen=True, kw_only=True)
class Board:
    """One board. Its platform must have a `uart` and an `led`.

    Parameters
    ----------
    baud
        The fastest rate of its USB bridge, which divides that as FTDI's do.
    clocks
        The rates in Hz that the serial design may run at, slowest first. The first is the board's
        oscillator; `pll` makes the others from it, and returns the clock and its lock signal.
    install_programmer
        How to get the program that the platform loads bitstreams with.
    max_window
        The widest that is worth trying, which spares a build the syntheses that cannot fit.
    tie_off
        Drives any pins that must not be left to float.
    hdmi
        It can run the video demo: it is an ECP5 with a 25 MHz oscillator and the ULX3S's `hdmi`
        and button resources.
    """

    name: str
    summary: str
    platform: type[Platform]
    baud: int
    clocks: tuple[int, ...]
    pll: Callable[[Module, Platform, int], tuple[Value, Value]] | None = None
    install_programmer: str
    max_window: int = 7
    tie_off: Callable[[Module, Platform], None] = lambda m, platform: None
    hdmi: bool = False

    def _clocks_for(self, baud: int) -> list[int]:
        if SLOWEST_BAUD <= baud <= self.baud and uart.can_make(self.baud, baud):
            return [clock for clock in self.clocks if can_sample(Fraction(clock, baud))]
        return []

    def clock_for(self, baud: int) -> int:
        """The slowest clock that can receive this rate, and so the easiest timing to meet."""
        if clocks := self._clocks_for(baud):
            return clocks[0]
        good = filter(self._clocks_for, map(round, uart.rates_of(self.baud, SLOWEST_BAUD)))
        nearest = min(good, key=lambda rate: abs(rate - baud))
        raise InputError(
            f"{self.name} cannot run at {baud} baud; give {nearest}, the nearest rate that its "
            "USB bridge can make"
        )


# iCE40 block RAM reads as zero for some microseconds after configuration.
SETTLING_SECONDS = 20e-6


def oscillator(m: Module, platform: Platform) -> Value:
    m.submodules.oscillator = pin = io.Buffer("i", platform.request(platform.default_clk, dir="-"))
    return pin.i


def add_sync_domain(m: Module, clock: Value, locked: Value, hertz: int) -> None:
    """Make `sync`, in reset until a little after `locked` rises."""
    m.domains += [ClockDomain("sync"), ClockDomain("startup", reset_less=True, local=True)]
    steady, waited = Signal(), Signal(int(SETTLING_SECONDS * hertz).bit_length() + 1)
    m.submodules.lock = FFSynchronizer(locked, steady, o_domain="startup")
    with m.If(~steady):
        m.d.startup += waited.eq(0)
    with m.Elif(~waited[-1]):
        m.d.startup += waited.eq(waited + 1)
    m.d.comb += [ClockSignal("startup").eq(clock), ClockSignal().eq(clock)]
    m.d.comb += ResetSignal().eq(~waited[-1])


def ice40_pll(
    m: Module, platform: Platform, hertz: int, *, on_pad: bool = False
) -> tuple[Value, Value]:
    """24 or 48 MHz from 12. `on_pad` is for an oscillator wired to the PLL's own pad."""
    if platform.default_clk_frequency != 12e6 or hertz not in (24_000_000, 48_000_000):
        raise ValueError("this PLL makes 24 or 48 MHz from 12 MHz")
    clock, locked = Signal(name="pll_clock"), Signal()
    if on_pad:
        source = {"i_PACKAGEPIN": platform.request(platform.default_clk, dir="-").io}
    else:
        source = {"i_REFERENCECLK": oscillator(m, platform)}
    m.submodules.pll = Instance(
        "SB_PLL40_PAD" if on_pad else "SB_PLL40_CORE",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=0,
        p_DIVF=63,  # the VCO runs at 768 MHz
        p_DIVQ=(768_000_000 // hertz).bit_length() - 1,
        p_FILTER_RANGE=1,
        i_RESETB=Const(1),
        i_BYPASS=Const(0),
        o_PLLOUTGLOBAL=clock,
        o_LOCK=locked,
        **source,
    )
    return clock, locked


def ecp5_video_pll(m: Module, platform: Platform) -> tuple[Value, Value, Value]:
    """From 25 MHz: a pixel clock of the same rate, one five times as fast, and the lock signal."""
    pixel, fast, locked = Signal(name="pixel_clock"), Signal(name="fast_clock"), Signal()
    # The loop filter and dividers are those that ecppll gives, for a VCO at 625 MHz.
    m.submodules.pll = Instance(
        "EHXPLLL",
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_FEEDBK_PATH="CLKOP",
        p_CLKI_DIV=1,
        p_CLKFB_DIV=5,
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOP_DIV=5,
        p_CLKOP_CPHASE=2,
        p_CLKOS_ENABLE="ENABLED",
        p_CLKOS_DIV=25,
        p_CLKOS_CPHASE=2,
        i_RST=Const(0),
        i_STDBY=Const(0),
        i_CLKI=oscillator(m, platform),
        i_CLKFB=fast,
        o_CLKOP=fast,
        o_CLKOS=pixel,
        o_LOCK=locked,
    )
    return pixel, fast, locked
