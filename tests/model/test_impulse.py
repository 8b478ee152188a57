import numpy as np
import pytest
from clean_scenes import unseen

from unspeck import FILTERS, damage
from unspeck.model.filters.impulse import DENSITIES
from unspeck.model.measures.metrics import psnr
from unspeck.model.operators.noise import count_outliers

IMPULSE = FILTERS["impulse"]
CLEAN = unseen()[100:292, 160:352, 1]


def estimate(picture, **options):
    settings = IMPULSE.settings(picture.itemsize * 8, options)
    return IMPULSE.estimated(settings, picture)["strength"]


@pytest.mark.parametrize("density", [0.01, 0.2, 0.6])
def test_it_beats_the_published_filters(density):
    noisy = damage(CLEAN, "random", density).picture
    ours, *theirs = (
        psnr(CLEAN, FILTERS[name].apply(noisy).picture)
        for name in ("impulse", "median", "road", "directional")
    )
    assert ours > max(theirs) + 1.5


def test_it_changes_only_what_it_flags_and_little_of_a_clean_picture():
    result = IMPULSE.apply(CLEAN)
    np.testing.assert_array_equal(result.picture[~result.flags], CLEAN[~result.flags])
    assert result.flags.mean() < 0.005


@pytest.mark.parametrize("strength", range(len(DENSITIES)))
def test_the_estimate_names_the_strength_made_for_the_density(strength):
    assert estimate(damage(CLEAN, "random", DENSITIES[strength]).picture) == strength


@pytest.mark.parametrize("strength", range(len(DENSITIES)))
def test_hot_pixels_go_from_a_flat_picture_at_every_strength(strength):
    picture = np.full((24, 24), 60, np.uint8)
    picture[0, 0], picture[9, 7], picture[15, 23] = 255, 200, 180
    assert abs(IMPULSE.apply(picture, strength=strength).picture - 60.0).max() <= 8


def test_used_bits_finds_hits_in_a_small_part_of_the_range():
    clean = CLEAN.astype(np.uint16) + 20_000
    noisy = damage(CLEAN, "random", 0.1).picture
    result = IMPULSE.apply(noisy.astype(np.uint16) + 20_000, used_bits=8).picture
    assert np.mean((result - clean.astype(float)) ** 2) < 1.05 * np.mean(
        (IMPULSE.apply(noisy).picture - CLEAN.astype(float)) ** 2
    )


def test_deep_samples_are_restored_as_well():
    noisy = damage(CLEAN, "random", 0.2).picture
    deep = IMPULSE.apply(noisy * np.uint16(257)).picture
    assert psnr(CLEAN * np.uint16(257), deep) > psnr(CLEAN, IMPULSE.apply(noisy).picture) - 0.5


def test_the_census_matches_a_count_sample_by_sample():
    picture = damage(CLEAN[:40, :40], "random", 0.2).picture
    padded, calm, odd = np.pad(picture, 1, "reflect").tolist(), 0, 0
    for y in range(1, 41):
        for x in range(1, 41):
            four = padded[y - 1][x], padded[y + 1][x], padded[y][x - 1], padded[y][x + 1]
            if max(four) - min(four) < 16:
                calm += 1
                odd += not min(four) - 32 < padded[y][x] < max(four) + 32
    assert odd > 0
    assert count_outliers([picture], 0, "reflect") == (calm, odd)
