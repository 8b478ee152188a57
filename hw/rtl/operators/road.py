"""The ROAD sum unit."""

from collections.abc import Sequence

from ..datapath.values import Timed
from ..datapath.window import ring
from .arithmetic import distance, minimum, total
from .sorting import sort


def road_sum(taps: Sequence[Timed]) -> Timed:
    """The sum of the four smallest distances from a 3x3 window's centre to its neighbours."""
    distances = [distance(neighbour, taps[4]) for neighbour in ring(taps, 3)]
    # A sum needs the four in no order, and this one layer picks them from two sorted halves.
    pairs = zip(sort(distances[:4]), reversed(sort(distances[4:])))
    return total([minimum(*pair) for pair in pairs])
