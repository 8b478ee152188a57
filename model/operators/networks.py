"""Comparator networks for order statistics, which the models and the cores share.

A network that is right for all inputs of zeros and ones is right for all inputs. Each wire is one
big integer here, with a bit for every such input, so trying a network costs two operations for
each comparator. That is quick enough to try leaving out every comparator in turn.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate, pairwise
from math import prod
from typing import NamedTuple

#: After a comparator, its first wire holds the smaller value.
Comparator = tuple[int, int]


class Network(NamedTuple):
    comparators: tuple[Comparator, ...]
    #: The wire that ends up holding each rank asked for.
    outputs: tuple[int, ...]
    #: If it starts by sorting runs of its inputs in full, their lengths.
    runs: tuple[int, ...] = ()


def _merge(a: list[int], b: list[int], comparators: list[Comparator]) -> list[int]:
    """Batcher's odd-even merge of two sorted runs of wires. Returns the wires in rising order."""
    if not a or not b:
        return a + b
    if len(a) == len(b) == 1:
        comparators.append((a[0], b[0]))
        return a + b
    even, odd = _merge(a[::2], b[::2], comparators), _merge(a[1::2], b[1::2], comparators)
    pairs = list(zip(odd, even[1:]))
    comparators += pairs
    merged = [even[0], *(wire for pair in pairs for wire in pair)]
    return merged + odd[len(pairs) :] + even[len(pairs) + 1 :]


def _merge_all(runs: list[list[int]], comparators: list[Comparator]) -> list[int]:
    if len(runs) == 1:
        return runs[0]
    half = len(runs) // 2
    left, right = _merge_all(runs[:half], comparators), _merge_all(runs[half:], comparators)
    return _merge(left, right, comparators)


def _sort(wires: Sequence[int], comparators: list[Comparator]) -> list[int]:
    return _merge_all([[wire] for wire in wires], comparators)


def _zero_one_inputs(runs: Sequence[int]) -> list[int]:
    """Each wire's value, one bit for every input of zeros and ones that has these sorted runs."""
    cases, period, wires = prod(length + 1 for length in runs), 1, []
    for length in runs:
        repeat = ((1 << cases) - 1) // ((1 << period * (length + 1)) - 1)
        wires += [((1 << period * (rank + 1)) - 1) * repeat for rank in range(length)]
        period *= length + 1
    return wires


def _run(comparators: Sequence[Comparator], inputs: list[int]) -> list[int]:
    wires = list(inputs)
    for low, high in comparators:
        wires[low], wires[high] = wires[low] & wires[high], wires[low] | wires[high]
    return wires


def _by_matrix(
    runs: list[list[int]], ranks: Sequence[int], inputs: list[int], rounds: int
) -> Network:
    """Sort across the runs, then along diagonals; merge only what could still hold a rank."""
    comparators: list[Comparator] = []
    depth = max(map(len, runs))
    rows = [_sort([run[n] for run in runs if n < len(run)], comparators) for n in range(depth)]

    def contenders() -> tuple[set[int], int]:
        values = _run(comparators, inputs)
        # Ties are broken by wire number, so that no two wires each count as below the other.
        under = [
            [a != b and x | y == y and (x != y or a < b) for b, y in enumerate(values)]
            for a, x in enumerate(values)
        ]
        low = {a for a in range(len(values)) if len(values) - sum(under[a]) <= min(ranks)}
        high = {b for b in range(len(values)) if sum(row[b] for row in under) > max(ranks)}
        return set(range(len(values))) - low - high, len(low)

    chains = rows
    for slope in range(1, rounds + 1):
        kept = contenders()[0]
        diagonals: dict[int, list[int]] = {}
        for y, line in enumerate(rows):
            for x, wire in enumerate(line):
                if wire in kept:
                    diagonals.setdefault(x + slope * y, []).append(wire)
        chains = [_sort(diagonals[key], comparators) for key in sorted(diagonals)]
    kept, below = contenders()
    order = _merge_all([[w for w in chain if w in kept] for chain in chains], comparators)
    return Network(tuple(comparators), tuple(order[rank - below] for rank in ranks))


def _pruned(network: Network, inputs: list[int], backwards: bool) -> Network:
    def result(comparators: Sequence[Comparator]) -> list[int]:
        wires = _run(comparators, inputs)
        return [wires[wire] for wire in network.outputs]

    kept = list(enumerate(network.comparators))
    wanted = result(network.comparators)
    for entry in kept[::-1] if backwards else kept[:]:
        if result([other for index, other in kept if index != entry[0]]) == wanted:
            kept.remove(entry)
    return Network(tuple(comparator for _, comparator in kept), network.outputs)


def cost(network: Network) -> float:
    """Roughly the logic cells for each bit of a sample: comparators, multiplexers and delays."""
    needed, cells, used = set(network.outputs), 0.0, []
    for pair in reversed(network.comparators):
        if outputs := len(needed.intersection(pair)):
            cells += 1.25 + outputs
            needed.update(pair)
            used.append(pair)
    cycle = dict.fromkeys(needed, 0)
    for low, high in reversed(used):
        cells += 0.5 * abs(cycle[low] - cycle[high])
        cycle[low] = cycle[high] = max(cycle[low], cycle[high]) + 1
    return cells + max(cycle.values())


def _candidates(lengths: tuple[int, ...], ranks: tuple[int, ...]) -> Iterator[Network]:
    runs = [list(range(*span)) for span in pairwise(accumulate(lengths, initial=0))]
    inputs = _zero_one_inputs(lengths)
    comparators: list[Comparator] = []
    order = _merge_all(runs, comparators)
    merged = Network(tuple(comparators), tuple(order[rank] for rank in ranks))
    expected = [_run(comparators, inputs)[wire] for wire in merged.outputs]
    for network in (merged, *(_by_matrix(runs, ranks, inputs, rounds) for rounds in (0, 1))):
        assert [_run(network.comparators, inputs)[wire] for wire in network.outputs] == expected
        yield from (_pruned(network, inputs, backwards) for backwards in (False, True))


@cache
def merging_network(lengths: tuple[int, ...], ranks: tuple[int, ...]) -> Network:
    """Finds `ranks`, counted from 0, among sorted runs of these lengths laid end to end."""
    return min(_candidates(lengths, ranks), key=cost)


@cache
def selection_network(count: int, ranks: tuple[int, ...]) -> Network:
    """Finds `ranks`, counted from 0, among `count` values in any order."""
    if not ranks or not all(0 <= rank < count for rank in ranks):
        raise ValueError(f"ranks among {count} values are 0 to {count - 1}, not {ranks}")
    if count <= 5:
        return merging_network((1,) * count, ranks)

    def from_runs(runs: int) -> Network:
        lengths = tuple(-(-(count - n) // runs) for n in range(runs))
        comparators: list[Comparator] = []
        wires: list[int] = []
        for length in lengths:
            first, sorter = len(wires), selection_network(length, tuple(range(length)))
            comparators += [(first + low, first + high) for low, high in sorter.comparators]
            wires += [first + wire for wire in sorter.outputs]
        merger = merging_network(lengths, ranks)
        comparators += [(wires[low], wires[high]) for low, high in merger.comparators]
        network = Network(tuple(comparators), tuple(wires[wire] for wire in merger.outputs))
        if count > 12:
            return network._replace(runs=lengths)
        return _pruned(network, _zero_one_inputs((1,) * count), backwards=True)

    return min(map(from_runs, range(2, min(count // 2, 6) + 1)), key=cost)


@cache
def batcher_network(count: int, ranks: tuple[int, ...]) -> Network:
    """As `selection_network`, but with no search: Batcher's sort, less what no rank depends on."""
    comparators: list[Comparator] = []
    order = _sort(range(count), comparators)
    needed, kept = {order[rank] for rank in ranks}, []
    for pair in reversed(comparators):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return Network(tuple(kept[::-1]), tuple(order[rank] for rank in ranks))
