"""Order statistics from comparator networks, one compare-exchange a stage."""

from collections.abc import Iterable, Sequence

from unspeck.model.operators.networks import Network, merging_network, selection_network

from ..datapath.values import Timed
from ..datapath.window import column, row
from .arithmetic import exchange


def _build(network: Network, values: Iterable[Timed]) -> list[Timed]:
    wires = list(values)
    for low, high in network.comparators:
        wires[low], wires[high] = exchange(wires[low], wires[high])
    return [wires[wire] for wire in network.outputs]


def select(values: Sequence[Timed], ranks: Iterable[int]) -> list[Timed]:
    """The values of some ranks, counted from 0 for the smallest."""
    return _build(selection_network(len(values), tuple(ranks)), values)


def sort(values: Sequence[Timed]) -> list[Timed]:
    """Least first, through a comparator network with a register after each exchange."""
    return select(values, range(len(values)))


def merge(runs: Sequence[Sequence[Timed]], ranks: Iterable[int]) -> list[Timed]:
    """The values of some ranks among several runs that are each sorted already."""
    network = merging_network(tuple(map(len, runs)), tuple(ranks))
    return _build(network, (value for run in runs for value in run))


def select_across(values: Sequence[Timed], ranks: Iterable[int]) -> list[Timed]:
    """Ranks in the square window around a column, which is sorted once for all its windows."""
    rows = [row(value, len(values) // 2) for value in sort(values)]
    return merge(list(zip(*rows)), ranks)


def window_median(value: Timed, size: int) -> Timed:
    """The median of a square window. Each column is sorted once, for all the windows it is in."""
    return select_across(column(value, size // 2), [size * size // 2])[0]
