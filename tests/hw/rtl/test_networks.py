import numpy as np
import pytest

from unspeck.model.operators.networks import merging_network, selection_network


def apply(network, values):
    wires = list(values)
    for low, high in network.comparators:
        wires[low], wires[high] = (
            np.minimum(wires[low], wires[high]),
            np.maximum(wires[low], wires[high]),
        )
    return np.array([wires[wire] for wire in network.outputs])


@pytest.mark.parametrize("count", [*range(1, 14), 18, 26, 30])
def test_selection_equals_sorting(count):
    values = np.random.default_rng(count).integers(0, 40, (count, 5000))
    for ranks in ((0,), (count // 2,), (max(count // 2 - 1, 0), count // 2)):
        assert np.array_equal(
            apply(selection_network(count, ranks), values), np.sort(values, 0)[ranks, :]
        )


def test_sorted_columns_leave_ten_comparators_for_a_median():
    assert len(merging_network((3, 3, 3), (4,)).comparators) == 10
