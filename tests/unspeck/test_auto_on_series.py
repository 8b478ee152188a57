"""`auto` with other frames for evidence."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from clean_scenes import drifting_stars, smooth, spots
from numpy.testing import assert_array_equal
from skimage import data

import unspeck
from unspeck.files import read_defects
from unspeck.pipeline.api import array_frames
from unspeck.pipeline.frame import Frame, Kind
from unspeck.pipeline.planner import plan_for
from unspeck.pipeline.recipe import Recipe
from unspeck.pipeline.stream import numbered, pieces


def exposed(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def cleaned(frames, **options):
    return np.array(list(unspeck.clean_frames(frames, **options)))


def steady(count=9, shape=(96, 128), level=3000):
    """A scene whose brightness wavers."""
    return level * smooth(shape) * (1 + 0.05 * np.sin(np.arange(count)))[:, None, None]


def hits(shape, seed=1):
    """Lone samples, lopsided blobs and tracks, in every frame."""
    random, light = np.random.default_rng(seed), np.zeros(shape)
    for frame in light:
        for y, x in random.integers(2, np.array(frame.shape) - 14, (12, 2)):
            tall, wide = random.integers(1, 4, 2)
            frame[y : y + tall, x : x + wide] = random.uniform(400, 3000, (tall, wide))
        frame[y + np.arange(12), x + np.arange(12)] = 900
    return light


@pytest.mark.parametrize("count", [3, 4, 9])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_what_is_in_one_frame_of_a_steady_scene_is_filled_from_the_others(count, dtype):
    light = steady(count)
    added = hits(light.shape)
    frames = exposed(light + added).astype(dtype)
    result = cleaned(frames)
    assert np.mean((result - light)[added > 0] > 200) < 0.04
    assert np.mean((result != frames)[added == 0]) < 0.0003


@pytest.mark.parametrize("step", [0, 0.05, 0.3, 1, 4, 11])
@pytest.mark.parametrize("fwhm", [1.5, 2.2, 4])
def test_stars_that_drift_and_twinkle_stay(step, fwhm):
    frames = exposed(drifting_stars(int(10 * step), step, fwhm=fwhm))
    assert np.mean(cleaned(frames) != frames) < 0.0001


@pytest.mark.parametrize("fwhm", [1.4, 2.5])
@pytest.mark.parametrize("count", [1, 20])
def test_molecules_that_blink_stay(fwhm, count):
    random = np.random.default_rng(0)
    light = [200 + spots(random, (96, 128), count, fwhm, (300, 5000)) for _ in range(9)]
    assert_array_equal(cleaned(frames := exposed(light)), frames)


def test_an_eclipsed_star_stays_and_the_hits_round_it_go():
    light = drifting_stars(0, 0, count=9, twinkle=0)
    light[3:5] = 300 + (light[3:5] - 300) * np.where(np.arange(128) < 64, 0.4, 1)
    added = hits(light.shape) * (light.max(axis=0) < 310)
    frames = exposed(light + added)
    result = cleaned(frames)
    assert np.mean((result != frames)[light > 400]) < 0.002
    assert np.mean((result - light)[added > 0] > 200) < 0.2


def test_faint_dark_and_clustered_defects_show_as_the_stars_move_on(command):
    light, wrong = drifting_stars(3, 7, count=12), np.zeros((96, 128))
    wrong[10, 10], wrong[20, 90], wrong[40:45, 30:36], wrong[70:73, 70:72] = 90, -120, 200, -250
    tifffile.imwrite("in.tif", exposed(light + wrong), photometric="minisblack")
    flags = "--defects-out bad.csv --mask-out map.tif --mask-kinds"
    command.clean("in.tif", "out.tif", *flags.split())
    assert_array_equal(read_defects("bad.csv").mask(wrong.shape), wrong != 0)
    assert (tifffile.imread("map.tif")[:, wrong != 0] == Kind.FIXED).all()
    assert np.median(abs(tifffile.imread("out.tif") - light)[:, wrong != 0]) < 20


@pytest.mark.parametrize("shape", [(8, 8), (12, 32), (96, 128)])
def test_a_pixel_too_faint_for_one_frame_shows_in_many(shape):
    light = np.full((25, *shape), 1600.0)
    light[:, 3, 4] += 120
    light[:, 6, 1] -= 120
    frames = exposed(light)
    assert_array_equal((cleaned(frames) != frames).any(axis=0), light[0] != 1600)


def test_hot_pixels_in_a_movie_of_single_counts():
    hot = np.random.default_rng(2).random((96, 128)) < 0.002
    frames = exposed(np.broadcast_to(2 * smooth(hot.shape) + 12 * hot, (12, *hot.shape)))
    result = cleaned(frames.astype("u1"))
    assert result[:, hot].mean(axis=0).max() < 3
    assert_array_equal(result[:, ~hot], frames[:, ~hot])


def test_a_folder_is_a_series_if_a_flag_says_so(command):
    light = steady(12)
    frames = exposed(light + hits(light.shape))
    Path("night").mkdir()
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"night/exposure {number}.tif", frame)
    command.clean("night", "out", "--series")
    assert "transients" in command.out
    results = [tifffile.imread(f"out/exposure {number}.tif") for number in range(12)]
    assert_array_equal(results, cleaned(frames))
    command.clean("night", "out", "--series", "--resume")
    assert "12 done before" in command.out


def test_pieces_and_chunks_give_what_one_pass_does():
    light = steady(40, (48, 64))
    light[:, 20, 20] += 500
    frames, recipe = exposed(light + hits(light.shape)), Recipe()
    wanted = cleaned(frames)
    assert (wanted[:, 20, 20] < frames[:, 20, 20]).all()
    sent = pickle.loads(pickle.dumps(list(pieces(numbered(array_frames(frames, None)), recipe))))
    assert_array_equal([r.planes[0] for piece in sent for r, _ in piece.cleaned(recipe)], wanted)
    lazy = unspeck.clean_frames(da.from_array(frames, (7, 48, 64)))
    assert_array_equal(lazy.compute(scheduler="sync"), wanted)
    named = cleaned(frames, filter="none", mend="transients")
    assert_array_equal(named[:, :15], wanted[:, :15])


@pytest.mark.parametrize("seed", range(2))
def test_the_chosen_recipe_finds_the_same_fixed_defects_as_auto_did(seed):
    random, scene = np.random.default_rng(seed), data.astronaut()[90:187, :, 1]
    pictures = np.array([scene[:, 60 + 5 * n :][:, :131] for n in range(8)], float)
    pictures += random.normal(0, 2, pictures.shape)
    is_stuck = random.random((97, 131)) < 0.003
    pictures[:, is_stuck] = random.integers(0, 256, is_stuck.sum())
    frames = [Frame((each.clip(0, 255).astype("u1"),)) for each in pictures]
    plan, _ = plan_for(frames, Recipe())
    assert plan.recipe.sigma and len(plan.fixed.pixels) > is_stuck.sum() / 2
    assert plan_for(frames, plan.recipe)[0].fixed == plan.fixed
