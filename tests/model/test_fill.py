import numpy as np
import pytest
from clean_scenes import unseen
from PIL import Image, ImageDraw, ImageFont

from unspeck import FILTERS, damage
from unspeck.model.filters.fill import INPAINTING
from unspeck.model.measures.metrics import psnr

FILL = FILTERS["fill"]
CLEAN = unseen()[100:292, 160:352, 1].clip(1, 254)


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
def test_it_beats_expanding_and_changes_only_extremes(density):
    salted, hit = damage(CLEAN, "salt", density)
    result = FILL.apply(salted).picture
    np.testing.assert_array_equal(result[~hit], CLEAN[~hit])
    assert psnr(CLEAN, result) > psnr(CLEAN, FILTERS["expanding"].apply(salted).picture) + 1.5


@pytest.mark.parametrize("border", ["reflect", "replicate"])
@pytest.mark.parametrize("density", [0, 0.3, 0.95])
def test_black_and_white_squares_stay_whatever_is_around_them(density, border):
    picture = damage(CLEAN[:64, :64], "salt", density).picture
    squares = [
        (np.s_[:9, :9], 0),
        (np.s_[20:29, 30:39], 255),
        (np.s_[29:38, 30:39], 0),
        (np.s_[50:, 55:], 255),
    ]
    for where, value in squares:
        picture[where] = value
    result = FILL.apply(picture, border=border).picture
    for where, value in squares:
        assert (result[where] == value).all()


@pytest.mark.parametrize("size", [12, 24, 60])
@pytest.mark.parametrize("font_mode", ["1", "L"])
def test_it_beats_the_median_on_print(size, font_mode):
    image = Image.new("L", (200, 120), 255)
    draw = ImageDraw.Draw(image)
    draw.fontmode = font_mode
    draw.text((2, 0), "Sphinx of black quartz, judge my vow\n" * 8, 0, ImageFont.load_default(size))
    page = np.asarray(image)
    salted = damage(page, "salt", 0.1).picture
    ours, median = (psnr(page, FILTERS[name].apply(salted).picture) for name in ("fill", "median"))
    assert ours > median


def test_with_extremes_kept_only_the_mask_is_filled_and_its_values_do_not_matter():
    picture = damage(CLEAN, "salt", 0.05).picture
    mask = damage(CLEAN, "scratches", 0.02).mask
    first, second = (
        FILL.apply(np.where(mask, np.uint8(value), picture), mask=mask, extremes="keep")
        for value in (7, 200)
    )
    np.testing.assert_array_equal(first.picture, second.picture)
    np.testing.assert_array_equal(first.picture[~mask], picture[~mask])
    np.testing.assert_array_equal(first.flags, mask)


def test_a_masked_sample_is_filled_even_in_a_solid_area():
    picture = np.full((30, 30), 90, np.uint8)
    picture[10:20, 10:20] = 0
    assert (FILL.apply(picture, mask=picture == 0).picture == 90).all()


@pytest.mark.parametrize("value", [1, 30_000, 65_534])
def test_holes_are_filled_exactly_on_a_flat_picture_as_deep_as_stated(value):
    depth = INPAINTING.depth
    picture, mask = np.full((40, 40), value, np.uint16), np.zeros((40, 40), bool)
    mask[5 : 5 + 2 * depth, 5:35] = True
    picture[mask] = 12_345
    assert (FILL.apply(picture, mask=mask).picture == value).all()


def test_a_picture_with_no_good_sample_stays():
    np.testing.assert_array_equal(FILL.apply(CLEAN, mask=np.ones(CLEAN.shape)).picture, CLEAN)


def test_low_and_high_say_what_is_extreme():
    salted = damage(CLEAN.clip(20, 230), "salt", 0.3).picture
    moved = FILL.apply(salted.clip(10, 240), low=10, high=240).picture
    np.testing.assert_array_equal(moved, FILL.apply(salted).picture)
