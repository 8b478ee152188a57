import numpy as np
import pytest

from bench.fitting.descent import LearnedTable, Traced, Unknown, backward, descend
from unspeck.model.filters.impulse import refine
from unspeck.model.operators.tables import fitted, look_up
from unspeck.model.operators.windows import window


def test_a_traced_model_computes_what_the_model_does():
    pictures = np.random.default_rng(0).integers(0, 256, (2, 12, 12), np.int32)
    options = {"bits": 8, "shift": 0, "border": "reflect"}
    learned = {name: LearnedTable(table) for name, table in fitted("impulse").items()}
    traced = refine(Traced(pictures), learned, 4, **options).estimate
    backward((traced, np.ones(pictures.shape)))
    for picture, result in zip(pictures, traced.value):
        np.testing.assert_array_equal(result, refine(picture, fitted("impulse"), 4, **options)[0])
    assert learned["trust"].gradient[4].any()


def test_the_gradient_is_the_change_that_each_entry_makes():
    indices = Traced(
        np.pad(np.random.default_rng(0).integers(1, 4, (1, 5, 5)), ((0, 0), (2, 2), (2, 2)))
    )

    def result(table):
        west, centre, east = window(look_up(table, indices), (1, 3), "reflect")
        return np.maximum(west, 3 * east + 1) - abs(centre - 500) * 2

    entries = np.array([0, 100, 700, 1900])
    table = LearnedTable(entries)
    before = result(table)
    backward((before, np.ones(before.value.shape)))
    for entry in (1, 2, 3):
        after = result(entries + (np.arange(4) == entry))
        assert table.gradient[entry] == pytest.approx((after.value - before.value).sum())


def test_descent_finds_a_table():
    wanted, indices = np.array([0, 3, 9, 4, 4, 12, 15, 2]), Traced(np.arange(8).reshape(1, 1, 8))

    def trial(tables):
        found = look_up(tables["table"], indices)
        backward((found, found.value - wanted))

    found = descend({"table": Unknown(np.full(8, 8), 0, 15, 0.3)}, trial, 400)["table"]
    np.testing.assert_array_equal(found, wanted)
