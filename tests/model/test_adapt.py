"""`sensor --adapt` follows the gain. `bench.adapt` measures it on more scenes."""

import numpy as np
import pytest
from gain_video import HIGH_GAIN, LOW_GAIN, shot
from numpy.testing import assert_array_equal

import unspeck
from bench import adapt
from bench.sensor import scores
from unspeck.cli import main
from unspeck.model.state import WholeFrame

SENSOR, RAW = unspeck.FILTERS["sensor"], {"bits": 12, "bayer": True}


@pytest.mark.slow
@pytest.mark.parametrize("stages", [1, 4])
def test_it_is_as_good_as_measuring_each_frame_by_the_eighth(stages):
    assert min(adapt.gains("astronaut", LOW_GAIN, HIGH_GAIN, stages)[:2]) > -0.5


def estimates(frames, noise=14, floor=4):
    settings = SENSOR.settings(
        12, {"adapt": True, "black": 64, "noise": noise, "noise_floor": floor}
    )
    settings, kept = SENSOR.measured(settings, None), SENSOR.initial_state()
    for frame in frames:
        kept = SENSOR.next_state(kept, settings, WholeFrame(frame, bayer=True))
        yield kept["measured_noise"]


@pytest.mark.parametrize("electrons", [8192, 2048, 512])
@pytest.mark.parametrize("start", [(10, 1), (26, 255)], ids=str)
def test_it_finds_the_noise_of_a_known_sensor_from_any_gain(electrons, start):
    *_, found = estimates([shot(electrons, n, "rocket")[1] for n in range(16)], *start)
    assert abs(found - (40 - 2 * np.log2(electrons))) <= 1


def test_black_and_saturated_frames_do_not_move_it():
    dark = np.random.default_rng(0).normal(64, 9, (96, 160)).astype(np.uint16)
    odd = [dark, *(np.full_like(dark, level) for level in (0, 64, 2000, 4095))]
    lit = [shot(HIGH_GAIN, n, "rocket")[1] for n in range(6)]
    half_blown = np.where(np.arange(160) < 90, 4095, lit[-1]).astype(np.uint16)
    found = list(estimates([*lit, *odd * 4, half_blown]))
    assert len(set(found[5:-1])) == 1 and abs(found[-1] - found[5]) <= 1


@pytest.mark.slow
def test_a_cut_does_not_throw_it():
    scenes = ["chelsea"] * 4 + ["astronaut"] * 4 + ["chelsea"] * 4
    clean, damaged = zip(*(shot(4000, n, name, (288, 384)) for n, name in enumerate(scenes)))
    results = list(unspeck.clean_frames(damaged, "sensor", stages=1, adapt=True, **RAW))
    for n in (4, 5, 8, 9):
        afresh = unspeck.clean(damaged[n], "sensor", stages=1, **RAW)
        found, wanted = (scores(clean[n], damaged[n], each, 12)[0] for each in (results[n], afresh))
        assert found > wanted - 0.5, n


def test_auto_adapts_on_raw_video_and_not_on_a_still(tmp_path, capsys):
    frames = np.array([shot(HIGH_GAIN, n, shape=(192, 256))[1] for n in range(5)])
    for given, adapts in ((frames, True), (frames[0], False)):
        np.save(path := str(tmp_path / "in.npy"), given)
        assert main(["clean", path, path, "--bits", "12", "--bayer"]) == 0
        said = capsys.readouterr().out
        assert "--filter sensor" in said and ("--adapt" in said) == adapts


def test_the_first_frame_has_the_settings_that_were_given():
    frames = [shot(HIGH_GAIN, n)[1] for n in range(4)]
    given = {"noise": 12, "stages": 1, **RAW}
    fixed, moved = (
        list(unspeck.clean_frames(frames, "sensor", adapt=a, **given)) for a in (False, True)
    )
    assert_array_equal(fixed[0], moved[0])
    assert np.count_nonzero(moved[3] != frames[3]) < np.count_nonzero(fixed[3] != frames[3])
