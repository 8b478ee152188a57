"""`auto` on one frame of a sensor: only sure damage changes, and it says what it did."""

import shlex

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from clean_scenes import mosaic, smooth, spots
from numpy.testing import assert_array_equal
from scipy import ndimage

import unspeck
from bench.exposures import SETS, cleaned, scores
from bench.sensor import advised
from unspeck.auto import noise
from unspeck.auto.survey import Survey
from unspeck.model.filter import planes
from unspeck.pipeline.frame import Frame, Kind
from unspeck.pipeline.recipe import Recipe

Y, X = np.indices((192, 192))


def exposed(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def scattered(share, seed=5, shape=(192, 192)):
    return np.random.default_rng(seed).random(shape) < share


def stars(fwhm, count=60, seed=0):
    return spots(np.random.default_rng(seed), (192, 192), count, fwhm, (200, 20000))


HOT = scattered(0.002)
FRAME = exposed(2000 * smooth()) + np.uint16(900) * HOT


@pytest.mark.parametrize("name", SETS)
@pytest.mark.slow
def test_wholly_real_exposures(data, name):
    file, how, most = SETS[name]
    case = dict(np.load(data / "real" / file))
    found = scores(case, cleaned(case["frames"], **how))
    assert all(score <= limit for score, limit in zip(found, most)), found


def assert_just_hot(changed):
    """A sample that touches a defect may be taken for its rim."""
    assert changed[HOT].all() and not changed[~ndimage.maximum_filter(HOT, 3)].any()
    assert changed[~HOT].sum() <= 2


def test_every_good_sample_keeps_its_bits():
    assert_just_hot(unspeck.clean(FRAME) != FRAME)
    assert (unspeck.clean(FRAME, "sensor", dead_band=0) != FRAME)[
        ~ndimage.maximum_filter(HOT, 3)
    ].any()


def test_sigma_says_how_sure():
    faint = scattered(0.002, seed=6) & ~ndimage.binary_dilation(HOT, iterations=3)
    frame = FRAME + np.uint16(250) * faint  # about 8 sigmas
    assert (unspeck.clean(frame) != frame)[faint].mean() > 0.95
    changed = unspeck.clean(frame, sigma=15) != frame
    assert changed[HOT].all() and not changed[faint].any()
    assert_array_equal(unspeck.clean(frame, "sensor", sigma=0), unspeck.clean(frame, "sensor"))


@pytest.mark.parametrize("fwhm", [1.4, 2, 3, 4.5])
@pytest.mark.parametrize("bayer", [False, True])
def test_stars_are_measured_and_kept_among_hot_pixels(fwhm, bayer):
    light = stars(fwhm + 0.3 * bayer)
    frame = exposed(mosaic(light + 600, "bayer") if bayer else light + 600) + np.uint16(3000) * HOT
    # The wings of a wider star raise its ground, and all such stars are treated alike.
    found = min(Survey([Frame((frame,))], Recipe(bayer=bayer)).sources.fwhm, 3)
    assert found == pytest.approx(min(fwhm + 0.3 * bayer, 3), rel=0.2)
    result, near_hot = unspeck.clean(frame, bayer=bayer), ndimage.maximum_filter(HOT, 5)
    assert_array_equal(result[~near_hot & (light > 20)], frame[~near_hot & (light > 20)])
    assert (result < 1000)[HOT & (ndimage.maximum_filter(light, 3) < 20)].mean() > 0.97


def test_the_spill_of_a_burnt_out_star_stays():
    light = stars(2.5) + 600 + 3e5 * np.exp(-((Y - 90) ** 2 + (X - 90) ** 2) / 6)
    frame = np.minimum(np.random.default_rng(0).poisson(light) + 3000 * HOT, 30000).astype("u2")
    frame[84:100, 90] = 30000
    assert (unspeck.clean(frame)[84:100, 90] == 30000).all()


def test_round_hits_go_only_if_the_scene_has_no_point_sources(command):
    random = np.random.default_rng(0)
    places = np.mgrid[16:192:32, 16:192:32].reshape(2, -1).T + random.uniform(-8, 8, (36, 2))
    light = sum(3000 * np.exp(-((Y - y) ** 2 + (X - x) ** 2) / 1.75) for y, x in places)
    tifffile.imwrite("in.tif", frame := exposed(1000 + light))
    command.clean("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), frame)
    command.clean("in.tif", "out.tif", "--no-point-sources")
    assert np.mean(tifffile.imread("out.tif")[light > 200] > 1200) < 0.05


def test_touching_hot_pixels_of_unequal_height():
    frame = exposed(2000 * smooth())
    for n, (down, right) in enumerate([(0, 1), (1, 0), (1, 1), (1, -1)]):
        frame[20 + 40 * n, 50] += 9000
        frame[20 + 40 * n + down, 50 + right] += 600 * (n + 1)
    assert advised(frame).max() < 1700


CURVES = {
    "fibres": 100 + 5000 * np.exp(-0.5 * ((Y + 0.05 * X) % 6 - 3) ** 2),
    "a spectrum": 100 + 4000 * np.exp(-0.5 * (((X + 0.01 * Y) % 17 - 8) / 0.85) ** 2),
    "a slit": (200 + 3000 * smooth()) * (abs(Y - 96) < 40),
}


@pytest.mark.parametrize("scene", CURVES)
def test_the_noise_is_measured_under_structure(scene):
    light = CURVES[scene]
    levels = np.quantile(light[light > 0], (0.4, 0.9))
    assert noise.measure([exposed(light)]).sigma(levels) == pytest.approx(levels**0.5, rel=0.2)


@pytest.mark.parametrize(("mean", "sigma"), [(3, 12), (-6, 12), (350, 1.2), (100, 0.7)])
def test_the_noise_is_measured_where_zero_clips_it_or_it_is_about_a_step(mean, sigma):
    frame = np.random.default_rng(0).normal(mean, sigma, (192, 192)).round().clip(0).astype("u2")
    found = noise.measure(list(planes(frame))).sigma(float(np.median(frame)))
    assert found == pytest.approx(np.hypot(sigma, 0.29), rel=0.2)


def test_a_named_sensor_sees_hot_pixels_in_noise_of_one_step():
    frame = np.random.default_rng(0).normal(350, 1.3, (192, 192)).round().astype("u2") + 14 * HOT
    assert (unspeck.clean(frame.astype("u2"), "sensor")[HOT] < 356).mean() > 0.9


def test_sky_lines_keep_their_light_up_to_the_ends_of_the_slit():
    truth = exposed(CURVES["a spectrum"] * (abs(Y - 96) < 70))
    hit = HOT & (abs(Y - 96) < 64)
    result = unspeck.clean(truth + np.uint16(9000) * hit)
    wrong = abs(result - truth.astype(float)) > 6 * np.sqrt(truth + 16)
    assert np.mean(result[hit] > truth[hit] + 1500) < 0.1
    assert wrong[~ndimage.maximum_filter(hit, 3)].mean() < 0.0002


def test_half_dark_focus_pixels_in_a_mosaic():
    truth, dots = exposed(mosaic(5000 * smooth(), "bayer")), (Y % 24 == 1) & (X % 4 == 1)
    result = advised(np.where(dots, truth // 2, truth))
    assert np.mean(abs(result / truth - 1)[dots] > 0.25) < 0.01
    assert np.mean((result != truth)[~dots]) < 0.0002


def test_hot_pixels_that_demosaicing_has_spread():
    truth = np.random.default_rng(0).normal(70 * smooth()[..., None], 2, (192, 192, 3)).astype("u1")
    frame, hot = truth.copy(), (Y % 30 == 9) & (X % 40 == 7)
    frame[..., 0] += ndimage.convolve(hot * np.uint8(40), np.outer([1, 2, 1], [1, 2, 1]))
    result = unspeck.clean(frame)
    assert abs(result - truth.astype(int)).max() < 20
    assert_array_equal(
        (result != frame).any(axis=2) | ndimage.maximum_filter(hot, 3),
        ndimage.maximum_filter(hot, 3),
    )


def test_with_a_mask_on_raw_data_the_other_defects_go_too():
    known = scattered(0.002, seed=9)
    result = unspeck.clean(FRAME + np.uint16(40) * known, mask=known)
    assert (result < FRAME)[HOT].all() and np.mean((result - 2000 * smooth())[known]) < 15


def test_the_flags_that_are_printed_give_the_same_result(command):
    tifffile.imwrite("in.tif", exposed(stars(2) + 600) + np.uint16(3000) * HOT)
    command.clean("in.tif", "auto.tif", "--explain")
    assert "sources: " in command.out and "narrow peaks, and that is damage" in command.out
    flags = command.out.partition("auto chose: ")[2].splitlines()[0]
    command.clean("in.tif", "named.tif", *shlex.split(flags))
    assert_array_equal(tifffile.imread("auto.tif"), tifffile.imread("named.tif"))


def test_what_is_seen_and_left_is_not_called_no_damage(command):
    frame = exposed(np.full((192, 192), 900))
    tifffile.imwrite("clean.tif", frame)
    command.clean("clean.tif", "out.tif")
    assert "found no damage" in command.out
    frame[:, 0] -= 500
    tifffile.imwrite("in.tif", frame)
    command.clean("in.tif", "out.tif")
    assert "no damage" not in command.out
    cure = command.out.partition("; try: ")[2].splitlines()[0]
    command.clean("in.tif", "out.tif", *cure.split())
    assert tifffile.imread("out.tif")[:, 0].mean() > 880


def test_a_stated_gain_and_read_noise_overrule_the_measured_ones():
    assert (unspeck.clean(FRAME, gain=1, read_noise=3) != FRAME)[HOT].all()
    for stated in ({"gain": 1, "read_noise": 900}, {"gain": 0.001}):
        assert_array_equal(unspeck.clean(FRAME, **stated), FRAME)


@pytest.mark.parametrize(
    "bad", [{"gain": 0}, {"sigma": float("nan")}, {"fwhm": "2"}, {"mend": "x"}]
)
def test_a_setting_that_is_no_such_thing_is_refused(bad):
    with pytest.raises(unspeck.InputError, match=next(iter(bad))):
        unspeck.clean(FRAME, **bad)


@pytest.mark.parametrize(
    ("cards", "offset", "said"),
    [
        ({"GAIN": 1.0, "RDNOISE": 4.0}, 0, "--gain 1.0 --read-noise 4.0"),
        ({"EGAIN": 1.0, "GAIN": 120}, 5000, "--bias "),
        ({"GAIN": 120}, 0, "header's gain of 120"),
    ],
)
def test_a_headers_gain_is_used_unless_the_frame_belies_it(command, cards, offset, said):
    fits.writeto("in.fits", FRAME + np.uint16(offset), fits.Header(cards))
    command.clean("in.fits", "out.fits")
    assert said in command.out + command.err
    assert_just_hot(fits.getdata("out.fits") != FRAME + offset)


def with_planes(name, plane, quality=None):
    units = [fits.PrimaryHDU(), fits.ImageHDU(plane, name=name), fits.ImageHDU(FRAME, name="SCI")]
    units += [] if quality is None else [fits.ImageHDU(quality, name="DQ")]
    fits.HDUList(units).writeto("in.fits", checksum=True)


@pytest.mark.parametrize(("name", "power"), [("VAR", 1), ("ERR", 0.5), ("IVAR", -1)])
def test_a_variance_plane_overrules_the_guess_and_marks_what_is_corrected(command, name, power):
    variances = (np.where(X < 96, 2000 * smooth(), 1e7) ** power).astype("f4")
    with_planes(name, variances, before := (Y == 3).astype("u2") * 4)
    command.clean("in.fits", "out.fits", "--dq")
    with fits.open("out.fits", checksum=True) as units:
        corrected = units["SCI"].data != FRAME
        assert corrected[:, :92][HOT[:, :92]].all() and not corrected[:, 99:].any()
        assert_array_equal(units["DQ"].data, before | 4096 * corrected)
        assert_array_equal(units[name].data, np.where(corrected, np.inf**power, variances))
        assert all(unit.verify_checksum() == 1 for unit in units)


@pytest.mark.parametrize("source", ["in.fits", "in.npy"])
@pytest.mark.parametrize("output", ["out.fits", "out.fits.gz"])
def test_flag_only_adds_a_quality_plane_and_changes_no_sample(command, source, output):
    (fits.writeto if "fits" in source else np.save)(source, FRAME)
    command.clean(source, output, "--flag-only", "--dq-value", 8)
    corrected = unspeck.clean(FRAME) != FRAME
    assert f"changed 0 of 36,864 samples (0%), and flagged {corrected.sum()}" in command.out
    with fits.open(output) as units:
        assert_array_equal(units[0].data, FRAME)
        assert_array_equal(units["DQ"].data, 8 * corrected)


def test_the_map_tells_the_kinds_apart(command):
    frame, known = FRAME.astype("f4"), (Y == 50) & (X == 50)
    frame[:, 120] += 400
    frame[7, 7] = np.nan
    tifffile.imwrite("in.tif", frame)
    tifffile.imwrite("known.tif", known.astype("u1"))
    flags = "--mask known.tif --flag-only --mask-out map.tif --mask-kinds"
    command.clean("in.tif", "out.tif", *flags.split())
    assert_array_equal(tifffile.imread("out.tif"), frame)
    places = [np.isnan(frame), known, X == 120, unspeck.clean(frame, mask=known) != frame]
    wanted = np.select(places, [Kind.NO_DATA, Kind.KNOWN, Kind.FIXED, Kind.HIT])
    assert_array_equal(tifffile.imread("map.tif"), wanted)
    assert_array_equal(next(unspeck.map_damage([frame], mask=known)), wanted)


@pytest.mark.parametrize(
    ("flags", "said"),
    [("--flag-only", "add --mask-out"), ("--dq", "no DQ plane"), ("--series", "for batches")],
)
def test_a_flag_with_nothing_to_act_on_is_refused(command, flags, said):
    tifffile.imwrite("in.tif", FRAME)
    assert command("clean", "in.tif", "out.tif", flags) and said in command.err


@pytest.mark.parametrize("stages", [1, 4])
def test_a_dead_band_keeps_small_moves_from_a_named_sensor(stages):
    def moved(**options):
        return abs(
            unspeck.clean(FRAME, "sensor", stages=stages, eagerness=13, **options) - FRAME * 1.0
        )

    free, banded = moved(dead_band=0), moved(dead_band=10)
    assert (free[~HOT] > 0).sum() > 20 > 10 * (banded[~HOT] > 0).sum()
    assert_array_equal(banded[HOT], free[HOT])
