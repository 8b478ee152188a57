"""What `impulse`, `fill` and `scratch` have in common."""

import numpy as np
import pytest
from skimage import data as photographs

from unspeck import FILTERS, damage
from unspeck.model import filter as filter_module
from unspeck.model.operators.interpolate import weighted_mean

NAMES = ("impulse", "fill", "scratch")


@pytest.mark.parametrize("name", NAMES)
def test_strips_give_the_result_of_the_whole(name, monkeypatch):
    picture = photographs.camera()[:400, 200:240]
    for kind, density in (
        ("blotches", 0.004),
        ("stripes", 0.05),
        ("salt", 0.5 * (name != "scratch")),
    ):
        picture = damage(picture, kind, density).picture
    whole = FILTERS[name].apply(picture)
    monkeypatch.setattr(filter_module, "STRIP_SAMPLES", 1)
    np.testing.assert_array_equal(FILTERS[name].apply(picture), whole)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("border", ["reflect", "replicate"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (3, 2, 3), (20, 20)])
def test_any_size_and_the_wildest_samples_stay_in_range(name, border, shape):
    picture = np.random.default_rng(0).choice((0, 1, 1022, 1023), shape).astype(np.uint16)
    result = FILTERS[name].apply(picture, bits=10, used_bits=8, border=border).picture
    assert result.shape == shape
    assert result.max() <= 1023


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("value", [0, 1, 40_000, 65_535])
def test_a_flat_picture_stays(name, value):
    assert (FILTERS[name].apply(np.full((20, 20), value, np.uint16)).picture == value).all()


def test_the_weighted_mean_matches_a_sum_sample_by_sample():
    random, kernel = np.random.default_rng(0), (1, 4, 8, 4, 1)
    plane, weight = random.integers(0, 1 << 16, (6, 7)), random.integers(1, 33, (6, 7))
    mean, whole = weighted_mean(plane.astype(np.int32), weight.astype(np.int32), kernel, "reflect")
    plane, weight = np.pad(plane, 2, "reflect"), np.pad(weight, 2, "reflect")
    for y, x in np.ndindex(6, 7):
        weights = weight[y : y + 5, x : x + 5] * np.outer(kernel, kernel)
        assert whole[y, x] == weights.sum()
        assert abs(mean[y, x] - np.average(plane[y : y + 5, x : x + 5], weights=weights)) <= 0.5
