"""The baud rates that an FTDI bridge can make, by its maker's note AN_120."""

from collections.abc import Iterator
from fractions import Fraction

#: The board's UART bears a bridge that is this much faster or slower than itself.
TOLERANCE = Fraction(2, 100)


def rates_of(fastest: int, slowest: int) -> Iterator[Fraction]:
    """The divisor is 1, 1.5, or any number of eighths from 2 up."""
    return (Fraction(8 * fastest, n) for n in (8, 12, *range(16, 8 * fastest // slowest + 1)))


def real_rate(fastest: int, asked: int) -> Fraction:
    """What a bridge runs at when its driver is asked for a rate."""
    if asked > fastest:
        return Fraction(9600)  # as Linux's driver falls back to
    eighths = (8, 12, max(round(Fraction(8 * fastest, asked)), 16))
    return min((Fraction(8 * fastest, n) for n in eighths), key=lambda rate: abs(rate - asked))


def can_make(fastest: int, asked: int) -> bool:
    return abs(real_rate(fastest, asked) - asked) <= TOLERANCE * asked
