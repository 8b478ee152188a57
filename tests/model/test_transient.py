"""The model of `transient`: what it removes, what it leaves, and what it counts."""

import numpy as np
import pytest
from clean_scenes import drifting_stars
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data as photographs

import unspeck
from bench import transient as benchmark
from unspeck.model.filters.transient import FILTER, hit_count, logarithm
from unspeck.sim.frames import irradiated

SHAPE = 96, 128


def exposed(light):
    return np.random.default_rng(0).poisson(light).astype(np.uint16)


def middle(frames, **options):
    return FILTER.apply(frames[1], previous=frames[0], next=frames[2], **options).picture


def hits():
    """A lone sample, a block, a corner, and tracks along a row, a column and a diagonal."""
    light = np.zeros((3, *SHAPE))
    frame = light[1]
    frame[10, 10] = frame[20:23, 40:43] = frame[0, 0] = frame[50, 20:100] = 6000
    frame[60:90, 110:113] = frame[np.arange(60, 85), np.arange(30, 55)] = 6000
    return light


@pytest.mark.parametrize(
    ("gains", "offsets"),
    [((1, 1, 1), (0, 0, 0)), ((0.8, 1, 1.15), (0, 0, 0)), ((1, 1, 1), (400, 0, 250))],
    ids=["steady", "gain", "offset"],
)
def test_hits_of_any_shape_are_filled_at_the_frames_own_exposure(gains, offsets):
    scene = 1000 + 8 * ndimage.gaussian_filter(photographs.camera()[80:176, 200:328] * 1.0, 1)
    frames = exposed(np.multiply.outer(gains, scene) + hits()) + np.uint16(offsets)[:, None, None]
    result, is_hit = middle(frames), hits()[1] > 0
    errors = (result - scene)[is_hit] / np.sqrt(scene[is_hit])
    assert abs(errors).max() < 5 and errors.std() < 1.3
    assert np.mean((result != frames[1])[~is_hit]) < 0.002


@pytest.mark.parametrize("level", [2, 50, 30000])
def test_noise_stays_at_any_level(level):
    frames = exposed(np.full((3, 300, 400), level))
    assert np.mean(middle(frames) != frames[1]) < 0.0003


@pytest.mark.parametrize("step", [0, 0.3, 1])
def test_stars_that_drift_and_twinkle_stay(step):
    frames = exposed(drifting_stars(0, step, count=3))
    assert np.mean(middle(frames) != frames[1]) < 0.0005


def test_a_fast_ball_stays_unless_wide_spots_are_corrected():
    y, x = np.indices(SHAPE)
    frames = exposed([500 + 2000 * (np.hypot(y - 40, x - at) < 4) for at in (14, 64, 114)])
    assert_array_equal(middle(frames)[30:50, 54:74], frames[1, 30:50, 54:74])
    assert middle(frames, wide_spots="mend").max() < 700


def test_each_colour_of_a_mosaic_keeps_its_level():
    scene = np.tile([[400, 1500], [1500, 3000]], (48, 64))
    result = middle(exposed(scene + hits()), bayer=True)
    assert (abs(result - scene) / np.sqrt(scene)).max() < 6


def test_hits_are_counted_once_whatever_their_shape_and_channels():
    before = hits()[1] > 0
    before[30, 70] = before[31, 71] = before[30, 72] = True  # a V has two tops
    assert hit_count(before, np.zeros(SHAPE)) == ndimage.label(before, np.ones((3, 3)))[1] == 7
    assert hit_count(np.dstack([before, before, before * 0]), np.zeros((*SHAPE, 3))) == 7


def test_the_logarithm_is_within_its_steps():
    values = np.arange(1, 1 << 21, 7, dtype=np.int32)
    shortfall = 16 * np.log2(values) - logarithm(values)
    assert shortfall.min() >= 0 and shortfall.max() < 2.4


@pytest.mark.slow
def test_the_compiled_model_equals_its_numpy(monkeypatch):
    for seed in range(8):
        shot = irradiated(np.random.default_rng(seed), (40, 70), 16, 1)
        frames, results = [next(shot) for _ in range(3)], []
        for wish in ("never", "always"):
            monkeypatch.setenv("UNSPECK_COMPILE", wish)
            results.append(middle(frames))
        assert_array_equal(*results)


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
def test_by_name_it_leaves_a_stacks_ends_and_as_a_flag_it_mends_them(dtype):
    frames = exposed(1000 + hits()[[1, 0, 0, 1, 0, 0, 1]]).astype(dtype)
    named = np.array(list(unspeck.clean_frames(frames, "transient")))
    assert_array_equal(named[::6], frames[::6])
    assert named[3].max() < 1200
    assert (
        max(each.max() for each in unspeck.clean_frames(frames, "none", mend="transients")) < 1200
    )


@pytest.mark.slow
def test_real_gamma_hits_go_and_real_footage_stays(data):
    left, changed, _ = benchmark.exposure_scores(data, "gamma", benchmark.modelled)
    assert left <= 1 and changed <= 0.01
    assert np.mean(list(benchmark.moved_visibly(data, benchmark.modelled).values())) < 0.05
