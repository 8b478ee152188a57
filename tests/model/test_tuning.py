"""`sensor` measures its own settings. `bench.sensor_cores` prints the figures."""

import numpy as np
import pytest
from gain_video import HIGH_GAIN, LOW_GAIN, shot
from numpy.testing import assert_array_equal
from raw_frames import slope, star_field

import unspeck
from bench import sensor_cores
from bench.sensor import cases, scores
from bench.sensor_cores import SETTLED, changed_if_clean, from_reset, on_case, on_exposures
from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.hw.export import export
from unspeck.model.state import WholeFrame

SENSOR, RAW = unspeck.FILTERS["sensor"], {"bits": 12, "bayer": True}
BOTH = pytest.mark.parametrize("stages", [1, 4])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "full", "small"),
    [("bayer", 50.5, 46.3), ("spots", 55.5, 52.1), ("stars", 69, 48.7), ("tracks", 57.5, 41.4)],
)
def test_the_sensor_sets_from_reset(data, group, full, small):
    each = cases(data, group)
    psnr, _, changed = np.mean([on_case(case) for case in each], axis=0)
    assert psnr >= full and changed < 0.05
    assert np.mean([on_case(case, stages=1)[0] for case in each]) >= small
    for case, stages in zip(each, [4, 1] * 3):
        given = {"bits": case.bits, "bayer": case.bayer, "stages": stages}
        assert changed_if_clean([case.clean] * SETTLED, **given) < 0.01


@pytest.mark.slow
def test_real_stars_stay_and_their_hot_pixels_go(data):
    transit, mosaic = (dict(np.load(data / "real" / f"{n}.npz")) for n in ("transit", "mosaic"))
    left, _, moved = on_exposures(transit, SETTLED, bits=16)
    assert left <= 35 and moved < 1
    assert on_exposures(mosaic, SETTLED, bits=16, bayer=True)[2] < 3


@BOTH
@pytest.mark.parametrize(
    ("bits", "pedestal", "sigma"), [(14, 8000, 3), (14, 13000, 10), (16, 13000, 20), (16, 8000, 4)]
)
def test_pixels_of_30_sigmas_go_on_a_pedestal(stages, bits, pedestal, sigma):
    random, (y, x) = np.random.default_rng(0), np.indices((120, 160))
    scene = pedestal + 40 * sigma * np.sin(x / 40) * np.cos(y / 33)
    hot = (y % 17 == 5) & (x % 19 == 5)
    frames = np.rint(scene + random.normal(30 * sigma * hot, sigma, (SETTLED, *hot.shape)))
    result = from_reset(frames.astype(np.uint16), bits=bits, stages=stages)[-1]
    assert abs(result - scene)[hot].max() < 5 * sigma
    assert np.mean((result != frames[-1])[~hot]) < 0.0005


@BOTH
@pytest.mark.parametrize("electrons", sensor_cores.ELECTRONS)
def test_a_clean_frame_stays_at_any_gain(stages, electrons):
    frames = [shot(electrons, n, shape=(192, 256))[0] for n in range(SETTLED)]
    assert changed_if_clean(frames, stages=stages, **RAW) < 0.01


@BOTH
def test_until_it_has_measured_only_gross_defects_go(stages):
    frame = slope()
    frame[20, 20], frame[60, 70] = 4095, frame[60, 70] + 500
    first, *_, settled = from_reset([frame] * SETTLED, bits=12, stages=stages)
    assert np.argwhere(first != frame).tolist() == [[20, 20]]
    assert settled[60, 70] < frame[60, 70]


@BOTH
def test_a_still_gets_what_a_core_makes_of_its_sixth_showing(stages):
    frame = shot(LOW_GAIN, 0)[1]
    sixth = from_reset([frame] * SETTLED, stages=stages, **RAW)[-1]
    assert_array_equal(unspeck.clean(frame, "sensor", stages=stages, **RAW), sixth)
    assert_array_equal(
        next(unspeck.clean_frames([frame] * 2, "sensor", stages=stages, **RAW)), sixth
    )


def states(frames, **given):
    settings, kept = SENSOR.settings(12, {"stages": 1, **given}), SENSOR.initial_state()
    for frame in frames:
        kept = SENSOR.next_state(kept, settings, WholeFrame(frame, bayer=True), every=True)
        yield SENSOR.with_state(SENSOR.settings(12, {}), kept)


def variance_at(level, found):
    return 2 ** (12 + (found["noise"] - 40) / 2) * (level - found["black"] + found["noise_floor"])


@pytest.mark.parametrize("electrons", [8192, 2048, 512])
@pytest.mark.parametrize("given", [{}, {"black": 64}], ids=str)
def test_it_finds_the_noise_of_a_known_sensor(electrons, given):
    *_, found = states([shot(electrons, n, "rocket")[1] for n in range(3)], **given)
    # A step of the `noise` setting is a factor of 1.4, and texture adds to what it measures.
    assert 0.5 < variance_at(300, found | given) / (236 * 4032 / electrons) < 2


def test_a_gain_that_is_given_gets_the_floor_that_fits_it():
    frame = np.random.default_rng(0).poisson(2000, (96, 160)).astype(np.uint16)
    *_, found = states([frame] * 3, noise=16)
    assert variance_at(2000, found | {"noise": 16}) == pytest.approx(2000, rel=0.5)


@pytest.mark.parametrize("level", [0, 2000, 4095])
def test_a_blank_frame_makes_it_careful_again(level):
    lit = [shot(LOW_GAIN, n, "rocket")[1] for n in range(3)]
    *_, before, after = states([*lit, np.full_like(lit[0], level)])
    assert before["noise"] < after["noise"] == SENSOR.initial_state()["measured_noise"]


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("change", [("chelsea", HIGH_GAIN), ("astronaut", LOW_GAIN)], ids=str)
def test_it_gets_over_a_cut_or_a_change_of_gain(stages, change):
    shots = [("chelsea", LOW_GAIN)] * 4 + [change] * 4
    clean, damaged = zip(*(shot(e, n, name, (288, 384)) for n, (name, e) in enumerate(shots)))
    results = from_reset(damaged, stages=stages, **RAW)

    def psnr(number, result):
        return scores(clean[number], damaged[number], result, 12)[0]

    assert (
        psnr(7, results[7])
        > psnr(7, unspeck.clean(damaged[7], "sensor", stages=stages, **RAW)) - 0.5
    )
    assert psnr(4, results[4]) > psnr(4, damaged[4]) + 3


@pytest.mark.parametrize("fwhm", [1.5, 2, 3])
def test_it_measures_the_width_of_point_sources(fwhm):
    found = SENSOR.estimated(SENSOR.settings(16, {}), star_field(fwhm)[0])
    assert 0.75 * fwhm <= found["psf"] / 10 <= 1.05 * fwhm
    assert SENSOR.estimated(SENSOR.settings(12, {}), slope())["psf"] == 0


def test_auto_follows_the_gain_in_raw_video_and_not_in_a_still(tmp_path, capsys):
    frames = np.array([shot(HIGH_GAIN, n, shape=(192, 256))[1] for n in range(5)])
    for given, follows in ((frames, True), (frames[0], False)):
        np.save(path := str(tmp_path / "in.npy"), given)
        assert main(["clean", path, path, "--bits", "12", "--bayer"]) == 0
        said = capsys.readouterr().out
        assert "--filter sensor" in said and ("--noise " not in said) == follows


def test_with_no_adapt_the_ports_and_values_are_fixed_ones():
    config = CoreConfig.make("sensor", adapt=False, **RAW)
    widths = {"eagerness": 4, "sharpness": 3, "noise": 5, "noise_floor": 8, "black": 12, "cfa": 2}
    assert config.port_widths == widths and not config.state
    assert list(config.port_values.values()) == [6, 4, 14, 8, 0, 0]
    assert "--no-adapt" in config.flags()


def test_the_cfa_codes_are_in_the_order_of_other_isps():
    words = "rggb", "grbg", "gbrg", "bggr"
    assert [CoreConfig.make("sensor", cfa=word).port_values["cfa"] for word in words] == [
        0,
        1,
        2,
        3,
    ]


def test_the_header_gives_the_values_that_the_core_starts_with():
    header = export(CoreConfig.make("sensor", stages=1, max_width=64, black=7)).verilog[:2000]
    assert (
        "auto stands for eagerness=3 sharpness=7 noise=22 noise_floor=8 cfa=rggb psf=12" in header
    )
