"""What unspeck needs to know of a board, beyond its amaranth-boards platform."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from amaranth import Module, Value
from amaranth.build import Platform

from unspeck.base.errors import InputError

from .serial import ftdi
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
        if SLOWEST_BAUD <= baud <= self.baud and ftdi.can_make(self.baud, baud):
            return [clock for clock in self.clocks if can_sample(Fraction(clock, baud))]
        return []

    def clock_for(self, baud: int) -> int:
        """The slowest clock that can receive this rate, and so the easiest timing to meet."""
        if clocks := self._clocks_for(baud):
            return clocks[0]
        good = filter(self._clocks_for, map(round, ftdi.rates_of(self.baud, SLOWEST_BAUD)))
        nearest = min(good, key=lambda rate: abs(rate - baud))
        raise InputError(
            f"{self.name} cannot run at {baud} baud; give {nearest}, the nearest rate that its "
            "USB bridge can make"
        )
