"""The examples that the papers work by hand."""

import numpy as np
import pytest

from unspeck import FILTERS
from unspeck.model.filters.directional import weights
from unspeck.model.filters.road import road_sum
from unspeck.model.operators.windows import grow_median, rounded_mean

ROAD = np.array([[225, 99, 167], [163, 139, 157], [109, 151, 159]], np.uint8)


def centre(name, rows, **options):
    picture, flags = FILTERS[name].apply(np.array(rows, np.uint8), **options)
    middle = len(picture) // 2
    return picture[middle, middle], flags[middle, middle]


def test_road_sum_counts_the_centre_among_the_five():
    assert road_sum(ROAD, "reflect")[1, 1] == 74


@pytest.mark.parametrize(("threshold", "flagged"), [(40, True), (74, True), (75, False)])
def test_road_flags_from_the_threshold_up(threshold, flagged):
    assert centre("road", ROAD, threshold=threshold)[1] == flagged


def test_road_takes_the_median_of_the_unflagged():
    flags = ~np.isin(ROAD, (167, 163, 157, 151, 159))
    assert grow_median(ROAD, flags, {3: 3}, "reflect")[0][1, 1] == 159


def test_road_uses_true_black():
    assert centre("road", np.pad([[200]], 2)) == (0, True)


def test_rank_gap():
    assert centre("rank-gap", [[5, 55, 35], [100, 0, 255], [90, 80, 220]]) == (80, True)


@pytest.mark.parametrize(("value", "result"), [(5, 80), (9, 80), (10, 10), (125, 125), (126, 80)])
def test_rank_gap_compares_the_end_gaps_with_25(value, result):
    other_end = 220 if value < 80 else 5
    assert centre("rank-gap", [[0, 55, 35], [100, value, 255], [90, 80, other_end]])[0] == result


def test_median_mean():
    unflagged = np.array([123, 156, 234, 145, 199, 167, 198, 178])
    assert rounded_mean(unflagged.sum(), len(unflagged)) == 175


def test_directional():
    rows = [[82, 156, 186], [156, 218, 157], [31, 58, 157]]
    total = sum(weights(1)[apart] for apart in (0, 32, 61, 61, 62, 62))
    assert total / 256 == pytest.approx(43.1, abs=0.05)
    assert centre("directional", rows, passes=1) == (157, True)


def test_expanding_needs_over_a_quarter():
    three_good = [[10, 0, 255], [0, 255, 20], [0, 40, 0]]
    two_good = [[10, 0, 255], [0, 255, 20], [0, 0, 0]]
    assert centre("expanding", three_good, passes=1, max_window=3) == (20, True)
    assert centre("expanding", two_good, passes=1, max_window=3) == (60, True)
