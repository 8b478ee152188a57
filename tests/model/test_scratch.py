import numpy as np
import pytest
from clean_scenes import unseen
from scipy import ndimage

from unspeck import FILTERS, damage
from unspeck.model.measures.metrics import psnr
from unspeck.model.operators.marks import CONTRAST_CODE, step_codes

SCRATCH = FILTERS["scratch"]
CLEAN = unseen()[60:316, 130:386, 1]
SMOOTH = np.rint(np.add.outer(np.linspace(60, 80, 64), np.linspace(0, 20, 64))).astype(np.uint8)
MARKS = {
    "column": np.s_[:, 30],
    "dropped lines": np.s_[30:33],
    "short scratch": np.s_[10:50, 20:23],
    "small blotch": np.s_[20:24, 30:33],
    "largest blotch": np.s_[20:29, 30:39],
}


def share_left(clean, damaged, **options):
    result = SCRATCH.apply(damaged, **options).picture
    return np.sum((result - clean.astype(float)) ** 2) / np.sum(
        (damaged - clean.astype(float)) ** 2
    )


@pytest.mark.parametrize("kind", ["stripes", "streaks", "scratches", "faint-scratches", "blotches"])
def test_each_kind_is_corrected_with_one_setting(kind):
    damaged = damage(CLEAN, kind).picture
    assert psnr(CLEAN, SCRATCH.apply(damaged).picture) > psnr(CLEAN, damaged) + 5


@pytest.mark.parametrize("tone", [0, 140, 255])
@pytest.mark.parametrize("mark", MARKS)
def test_marks_of_any_tone_go(mark, tone):
    damaged = SMOOTH.copy()
    damaged[MARKS[mark]] = tone
    assert share_left(SMOOTH, damaged) < 0.05


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize("shape", [np.s_[20:40, 20:40], np.s_[:, 40:], np.s_[:, -1]], ids=str)
@pytest.mark.parametrize("tone", [0, 220])
def test_wide_shapes_hard_edges_and_a_frame_stay(shape, turn, tone):
    picture = SMOOTH.copy()
    np.rot90(picture, turn)[shape] = tone
    np.testing.assert_array_equal(SCRATCH.apply(picture).picture, picture)


def test_it_changes_only_what_it_flags_and_little_of_a_clean_picture():
    result = SCRATCH.apply(CLEAN)
    np.testing.assert_array_equal(result.picture[~result.flags], CLEAN[~result.flags])
    assert result.flags.mean() < 0.005


def test_contrast_sets_the_faintest_mark():
    damaged = SMOOTH.copy()
    damaged[MARKS["short scratch"]] += 12
    assert share_left(SMOOTH, damaged, contrast=8) < 0.1
    assert share_left(SMOOTH, damaged, contrast=100) == 1


def test_deep_samples_get_the_same_scores():
    damaged = damage(CLEAN, "scratches").picture
    deep = SCRATCH.apply(damaged.astype(np.uint16) << 8)
    np.testing.assert_array_equal(deep.flags, SCRATCH.apply(damaged).flags)


def test_soft_edges_mend_a_blurred_crack_that_sharp_ones_leave():
    crack = np.zeros(SMOOTH.shape)
    crack[np.arange(64), np.arange(64) // 2 + 10] = 250
    damaged = SMOOTH + np.rint(ndimage.gaussian_filter(crack, 0.9)).astype(np.uint8)
    assert share_left(SMOOTH, damaged, edges="soft") < 0.25 < 0.9 < share_left(SMOOTH, damaged)


@pytest.mark.parametrize("contrast", [1, 7, 32, 1000, 65_535])
def test_step_codes_are_half_octaves_from_the_contrast(contrast):
    sizes = np.arange(1, 1 << 16)
    exact = np.clip(CONTRAST_CODE + 2 * np.log2(sizes / contrast), 0, 15)
    codes = step_codes(contrast, 16)
    assert codes[0] == 0
    assert codes[contrast] == CONTRAST_CODE
    assert abs(codes[1:] - exact).max() < 1.3
