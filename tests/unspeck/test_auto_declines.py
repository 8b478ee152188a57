"""Without positive evidence `auto` changes nothing and says what it saw, and that binds it."""

import re
import shlex

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from clean_scenes import mosaic, smooth, spots, unseen
from numpy.testing import assert_array_equal
from PIL import Image
from planning import plan_of
from scipy import ndimage

import unspeck
from bench import intact
from bench.sensor import with_flags

Y, X = np.indices((192, 192))
HOT = [10, 30, 110, 170, 180], [5, 145, 25, 45, 165]
LEFT = r"left: [0-9.]+% of samples are [^;]+, which may be [^;]+ or [^;]+; try: (--filter .*)"


def exposed(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def cleaned(frames, **keywords):
    return np.array(list(unspeck.clean_frames(frames, **keywords)))


CROWDED = exposed(500 + spots(np.random.default_rng(0), (192, 192), 500, 0.9, (300, 20000)))


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.sweep) for n in (1, 2))])
@pytest.mark.slow
def test_real_intact_data_stays(data, seed):
    harm = sorted(intact.harm_of_each(data, seed).values())
    assert len(harm) > 70 and harm[-2] <= 0.01 and harm[-1] <= 0.05


def test_undersampled_stars_are_left_with_both_readings_and_flags_that_act(command):
    tifffile.imwrite("in.tif", CROWDED)
    command.clean("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), CROWDED)
    assert "hot pixels or undersampled stars" in command.out and "changed nothing" in command.out
    command.clean("in.tif", "out.tif", *shlex.split(re.search(LEFT, command.out)[1]))
    assert np.mean(tifffile.imread("out.tif") > 3000) < np.mean(CROWDED > 3000) / 3


@pytest.mark.parametrize(
    "call",
    [
        unspeck.clean,
        lambda frame: cleaned([frame] * 2),
        lambda frame: next(unspeck.map_damage([frame])),
        lambda frame: unspeck.VideoCleaner().clean(frame),
    ],
)
def test_the_python_calls_say_it_as_a_warning(call):
    with pytest.warns(unspeck.AmbiguousDataWarning, match=LEFT):
        call(CROWDED)


@pytest.mark.parametrize("mode", ["1", "P"])
def test_dither_stays(mode):
    picture = np.asarray(Image.fromarray(unseen()[:300, 100:400]).convert(mode).convert("L"))
    assert_array_equal(unspeck.clean(picture), picture)


def test_single_photons_on_an_even_floor_stay():
    random = np.random.default_rng(0)
    events = random.exponential(600, X.shape) * (random.random(X.shape) < 0.004)
    frame = (random.normal(500, 8, X.shape) + events).astype("u2")
    assert_array_equal(unspeck.clean(frame), frame)


@pytest.mark.parametrize("radius", [4, 5.5])
def test_holes_that_may_be_dust_stay(radius):
    places = np.random.default_rng(1).uniform(15, 177, (6, 2))
    holes = np.any([np.hypot(Y - y, X - x) < radius for y, x in places], axis=0)
    picture = np.random.default_rng(0).normal(np.where(holes, 8, 255 * smooth() + 40), 2)
    assert_array_equal(unspeck.clean(picture.astype("u1")), picture.astype("u1"))


def test_a_meteor_is_blurred_like_the_stars_and_stays():
    light = np.tile(
        300 + spots(np.random.default_rng(0), (192, 192), 40, 2.5, (300, 9000)), (7, 1, 1)
    )
    meteor = 3000 * np.exp(-((Y - 0.4 * X - 50) ** 2) / 2.6) * np.exp(-(((X - 96) / 40) ** 4))
    light[3] += meteor
    light[:, 20::40, 7] += 2000 * np.eye(7, 5)
    frames = exposed(light)
    result = cleaned(frames)
    assert_array_equal(result[3][meteor > 30], frames[3][meteor > 30])
    assert (result != frames)[:, 20::40, 7][np.eye(7, 5, dtype=bool)].all()


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("length", [16, 192])
def test_a_line_of_register_values_keeps_its_bits_and_the_hot_pixels_go(turns, length):
    truth = 200 + exposed(mosaic(3000 * smooth(), "bayer"))
    truth[1:9] = np.random.default_rng(0).normal(200, 2, (8, 192)).round()
    truth[0] = truth[2]
    truth[0, :length] = np.random.default_rng(1).integers(30, 256, length) * 16
    frame = truth.copy()
    frame[HOT] += 1500
    result = np.rot90(unspeck.clean(np.rot90(frame, turns), bayer=True, bits=13), -turns)
    assert_array_equal(result[:9], frame[:9])
    assert (result[HOT] < truth[HOT] + 300).all()


@pytest.mark.parametrize("edges", ["1,2,3", "a,b,c,d", "-1,0,0,0"])
def test_edges_that_are_not_four_counts_are_refused(edges):
    with pytest.raises(unspeck.InputError, match="TOP,BOTTOM,LEFT,RIGHT"):
        unspeck.clean(CROWDED, "median", keep_edges=edges)


def test_kept_edges_stay_under_a_named_filter():
    result, plain = (unspeck.clean(CROWDED, "median", keep_edges=e) for e in ("1, 2, 0, 3", None))
    assert_array_equal(result, np.where((Y < 1) | (Y > 189) | (X > 188), CROWDED, plain))


def test_a_later_filter_does_not_fill_the_mask_again():
    holes = (Y % 40 < 10) & (X % 40 < 10)
    frame = np.where(holes, 100, exposed(9000 * smooth())).astype("u2")
    alone, both = (unspeck.clean(frame, f, mask=holes) for f in ("fill", "fill+sensor"))
    assert_array_equal(both[holes], alone[holes])


def test_a_stack_does_no_worse_than_its_frames():
    scene = 29500 + X + 600 * np.exp(-((X - 80) ** 2 + (Y - 80) ** 2) / 900)
    truth = np.random.default_rng(0).normal(scene, 5, (8, 192, 192)).round()
    frames = (truth + 400 * ((Y % 20 == 10) & (X % 20 == 10))).astype("u2")
    assert np.sum(abs(cleaned(frames) - truth) > 40) <= 8


def panned(count=8):
    scene, random = unseen()[100:228, :, 1], np.random.default_rng(0)
    return np.array([random.normal(scene[:, 100 + 5 * n :][:, :160], 2) for n in range(count)])


def test_dirt_and_impulses_do_not_share_a_strength():
    truth, random = panned().clip(0, 255).astype("u1"), np.random.default_rng(1)
    frames = np.array([unspeck.damage(e, "random", 0.01, n).picture for n, e in enumerate(truth)])
    for frame in frames:
        for y, x in random.integers(5, 120, (6, 2)):
            frame[y : y + 4, x : x + 7] = 250 * (frame[y, x] < 128)
    assert plan_of(*frames).recipe.filter == "impulse+film"
    before, after = (np.sum(abs(e - truth.astype(int)) > 60) for e in (frames, cleaned(frames)))
    assert after < before / 5


def test_the_flags_for_fixed_defects_give_the_same_result():
    frames, stuck = panned(), np.random.default_rng(2).random((128, 160)) < 0.003
    frames[:, stuck] = np.random.default_rng(3).integers(0, 256, stuck.sum())
    frames = frames.clip(0, 255).astype("u1")
    flags = shlex.join(plan_of(*frames).recipe.flags())
    assert "fixed" in flags
    assert_array_equal(with_flags(flags, *frames), cleaned(frames))


def test_the_ports_for_a_dim_frame_suit_the_width_that_was_given():
    hot = np.random.default_rng(1).random(X.shape) < 0.002
    frame = 64 + exposed(mosaic(150 * smooth(), "bayer")) + np.uint16(110) * hot
    auto, named = (plan_of(frame, filter=f, bayer=True, bits=12).recipe for f in ("auto", "sensor"))
    assert (auto.filter, auto.bits) == ("sensor", 12)
    assert set(auto.registers()) >= {each for each in named.registers() if "noise" in each}


def test_a_true_gain_does_not_lower_the_noise_of_a_dark_subtracted_frame(command):
    frame = exposed(400 + 600 * smooth()) - exposed(np.full(X.shape, 500), 1).astype("f4")
    frame[np.random.default_rng(2).random(X.shape) < 0.002] += 2000
    fits.writeto("in.fits", frame, fits.Header({"EGAIN": 1.0, "RDNOISE": 3.0}))
    command.clean("in.fits", "out.fits")
    assert_array_equal(fits.getdata("out.fits"), unspeck.clean(frame))


@pytest.mark.parametrize("share", [0.0001, 0.002])
@pytest.mark.parametrize("sign", [1, -1])
def test_dark_defects_go_as_bright_ones_do(sign, share):
    truth, bad = exposed(8000 * smooth()), np.random.default_rng(3).random(X.shape) < share
    result = unspeck.clean((truth + sign * 1200 * bad).astype("u2"))
    assert bad.any() and abs(result - truth.astype(int)).max() < 400


@pytest.mark.parametrize("rows", [np.s_[96:], np.s_[:60]], ids=str)
@pytest.mark.parametrize("offset", [120, -120])
def test_part_of_a_column_among_stars(rows, offset):
    light = 400 + spots(np.random.default_rng(0), (192, 192), 25, 3, (200, 4000))
    truth, bad = 1000 + exposed(light), np.zeros(X.shape, bool)
    bad[rows, [40, 101, 150]] = True
    result = unspeck.clean((truth + offset * bad).astype("u2"))
    assert abs(np.median((result - truth.astype(int))[bad])) < 15
    assert not (result != truth)[~ndimage.maximum_filter(bad, (9, 1))].any()


@pytest.mark.filterwarnings("error::unspeck.AmbiguousDataWarning")
def test_a_flat_fields_noise_is_not_mistaken_for_impulses():
    frames = np.random.default_rng(0).poisson(1600, (5, 96, 128)).astype("u2")
    assert_array_equal(list(unspeck.clean_frames(frames)), frames)
