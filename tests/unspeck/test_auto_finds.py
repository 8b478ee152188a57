"""Damage that a person would see, and so `auto` must."""

import numpy as np
import pytest
from clean_scenes import mosaic, smooth, spots, unseen
from numpy.testing import assert_array_equal

from bench.sensor import advised
from unspeck import clean, clean_frames, damage
from unspeck.model.measures.metrics import psnr


def poisson(light):
    return np.random.default_rng(1).poisson(light)


@pytest.mark.parametrize(("gain", "dtype"), [(1, "u2"), (16, "u2"), (0.01, "f4")])
def test_warm_pixels_in_the_shadows(gain, dtype):
    y, x = np.indices((192, 192))
    light = 150 + 2800 * (0.5 + 0.5 * np.sin(x / 9) * np.cos(y / 13)) ** 4
    warm = (y % 8 == 3) & (x % 8 == 5) & (light < 300)
    result = clean(((poisson(light) + 300 * warm) * gain).astype(dtype)) / gain
    assert np.mean((result - light)[warm] > 100) < 0.02


@pytest.mark.parametrize("bayer", [True, False])
@pytest.mark.parametrize("side", [2, 3, 4])
def test_stuck_clusters_in_a_mosaic(bayer, side):
    frame = poisson(mosaic(smooth() * 4000, "bayer")).astype("u2")
    for top, left in ((10, 5), (31, 145), (110, 26), (171, 45)):
        frame[top : top + side, left : left + side] = 4095
    assert clean(frame, bayer=bayer).max() < 3500


@pytest.mark.parametrize(("value", "width"), [(16383, 1), (0, 1), (16383, 2)])
@pytest.mark.slow
def test_three_stuck_pixels_in_a_large_frame_and_nothing_else(value, width):
    frame = np.random.default_rng(1).integers(1950, 2050, (2000, 3000)).astype("u2")
    stuck = np.zeros(frame.shape, bool)
    for row, column in ((0, 2300), (1000, 700), (1998, 1900)):
        stuck[row, column : column + width] = True
    frame[stuck] = value
    result = clean(frame)
    assert_array_equal(result != frame, stuck)
    assert abs(result[stuck] - 2000.0).max() < 60


@pytest.mark.parametrize("peak", [4e4, 8e5, 1e9])
def test_hot_pixels_beside_a_bright_source(peak):
    source = spots(np.random.default_rng(3), (192, 192), 1, 5, (peak, peak))
    truth = (poisson(smooth() * 400 + source) / 4000).astype("f4")
    frame, hot = truth.copy(), ([10, 30, 110, 170], [5, 145, 25, 45])
    frame[hot] *= 10
    result = clean(frame)
    assert (result[hot] < 1.5 * truth[hot]).all()
    assert_array_equal(result[source > 100], truth[source > 100])


@pytest.mark.parametrize("columns", [[0], [1], [0, 1], [90], [190], [191]], ids=str)
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("level", "dtype"), [(8000, "u2"), (250, "u1")])
def test_a_dead_line_anywhere(columns, turned, level, dtype):
    truth = poisson(smooth() * level).astype(dtype)
    frame = truth.copy()
    frame[:, columns] = 0
    result = clean(frame.T).T if turned else clean(frame)
    assert abs(result[:, columns].mean() / truth[:, columns].mean() - 1) < 0.05
    assert_array_equal(np.delete(result, columns, 1), np.delete(truth, columns, 1))


@pytest.mark.parametrize("gain", [0.85, 1.1])
@pytest.mark.parametrize("pattern", [None, "bayer"])
def test_weak_and_strong_columns(gain, pattern):
    light = smooth() * 8000
    truth, columns = poisson(mosaic(light, pattern) if pattern else light), [40, 91, 130]
    frame = truth.astype("u2")
    frame[:, columns] = frame[:, columns] * gain
    assert abs(clean(frame)[:, columns].mean() / truth[:, columns].mean() - 1) < 0.01
    assert all(
        abs(each[:, 40].mean() / truth[:, 40].mean() - 1) < 0.01
        for each in clean_frames([frame] * 3)
    )


def test_a_column_that_goes_bad_part_of_the_way():
    truth = poisson(smooth() * 8000).astype("u2")
    frame = truth.copy()
    frame[60:, 70] += 1500
    assert abs(clean(frame)[60:, 70].mean() - truth[60:, 70].mean()) < 100


@pytest.mark.parametrize("column", [0, 1, -1])
def test_a_black_column_at_a_photographs_edge_may_be_a_border(column):
    frame = unseen()[60:316, 130:386].copy()
    frame[:, column] = 0
    assert_array_equal(clean(frame), frame)
    result = advised(frame, "a border")
    assert result[:, column].mean() > 20
    assert_array_equal(np.delete(result, column, 1), np.delete(frame, column, 1))


@pytest.mark.parametrize("shape", [(192, 192), (192, 192, 3), (192, 4)], ids=str)
def test_a_few_hot_pixels_are_all_that_changes(shape):
    truth = poisson(np.full(shape, 2000)).astype("u2")
    frame = truth.copy()
    frame.put([50, 130], 16383)
    changed, hit = (np.atleast_3d(frame != each).any(axis=2) for each in (clean(frame), truth))
    assert_array_equal(changed, hit)


@pytest.mark.parametrize("radius", [2.5, 3, 4.5])
@pytest.mark.parametrize(("tone", "gain", "channels"), [(250, 1, 1), (5, 257, 1), (250, 1, 3)])
def test_dust_with_soft_rims_is_left_and_its_flags_are_suggested(radius, tone, gain, channels):
    random, (y, x) = np.random.default_rng(2), np.indices((192, 192))
    truth = (smooth() * 200 + 40)[..., None] + random.normal(0, 3, (192, 192, channels))
    cover = np.zeros((192, 192, 1))
    for row, column in random.uniform(10, 182, (10, 2)):
        rim = np.hypot(y - row, x - column)[..., None] - radius
        cover = np.maximum(cover, (1 - np.tanh(rim)) / 2)
    frame = ((truth + (tone - truth) * cover) * gain).astype("u1" if gain == 1 else "u2")
    assert_array_equal(clean(frame), frame)
    result, dust = advised(frame, "dust"), abs(frame / gain - truth) > 30
    assert np.mean(abs(result / gain - truth)[dust] > 30) < 0.25
    assert_array_equal(result[cover[..., 0] < 1e-6], frame[cover[..., 0] < 1e-6])


@pytest.mark.parametrize("kind", ["scratches", "faint-scratches", "blotches"])
def test_a_mark_on_a_colour_still_leaves_no_coloured_specks(kind):
    truth = unseen()[60:316, 130:386]
    frame, hit = damage(truth, kind)

    def tinted(picture):
        return np.count_nonzero(np.ptp(picture - truth.astype(int), axis=2)[hit[..., 0]] > 40)

    result, apart = advised(frame, "scratches"), clean(frame, "scratch")
    assert tinted(result) <= tinted(apart) / 2 and psnr(truth, result) > psnr(truth, apart) - 1
    assert_array_equal(result, clean(frame, "scratch", shared_mask=True))


@pytest.mark.parametrize(
    ("kind", "density", "name"),
    [
        *(("random", density, "impulse") for density in (0.01, 0.6)),
        *(("salt", density, "fill") for density in (0.1, 0.9)),
        *((kind, None, "scratch") for kind in ("stripes", "streaks", "scratches", "blotches")),
    ],
)
def test_auto_is_within_a_decibel_of_the_right_filter(kind, density, name):
    truth = unseen()[60:316, 130:386, 1]
    frame = damage(truth, kind, density).picture
    assert (
        psnr(truth, (advised if kind[:2] in ("sc", "bl") else clean)(frame))
        > psnr(truth, clean(frame, name)) - 1
    )
