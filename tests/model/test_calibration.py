import numpy as np
import pytest
from raw_frames import slope
from skimage import data

from unspeck import InputError
from unspeck.auto.calibration import Calibration
from unspeck.model.damage.mosaic import exposed

SHAPE = 120, 150


def found_in(frames, bits=12, bayer=False):
    calibration = Calibration(bayer)
    for frame in frames:
        calibration.add(np.rint(frame).clip(0, 4095).astype(np.uint16), bits)
    return set(calibration.defects())


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [8, 40])
def test_darks_give_the_planted_defects_and_no_others(seed, count):
    random = np.random.default_rng(seed)
    frames = 200 + random.normal(0, 1, SHAPE) + random.normal(0, 4, (count, *SHAPE))
    cluster = {(x, y, "hot") for x in range(100, 104) for y in range(20, 24)}
    planted = {(0, 0, "hot"), (149, 119, "dead"), (31, 40, "hot"), (32, 40, "hot"), *cluster}
    for x, y, kind in planted:
        frames[:, y, x] = 0 if kind == "dead" else frames[:, y, x] + random.uniform(50, 4000)
    frames[:, 70, 9] += 22
    frames[::2, 80, 60] += 90
    frames[:, :, 77] += 12
    frames[:, :, 0] += 300 * (np.arange(120) > 0)
    frames[:, 100] = 0
    for frame in frames:  # cosmic rays
        frame[random.integers(120), random.integers(140) :][:6] += 2000
    planted -= {(0, 0, "hot")}
    planted |= {(9, 70, "hot"), (60, 80, "flickering")}
    assert found_in(frames) == planted | {(0, None, "hot"), (77, None, "hot"), (None, 100, "dead")}


@pytest.mark.parametrize("bayer", [False, True])
def test_flats_show_weak_pixels_and_columns(bayer):
    frames = np.array([slope(SHAPE, bayer, seed) for seed in range(6)], float)
    assert found_in(frames) == set()
    frames[:, 33, 44] *= 0.6
    frames[:, :, 91] *= 0.85
    assert found_in(frames) == {(44, 33, "dead"), (91, None, "dead")}


@pytest.mark.parametrize("level", [0, 0.3, 5])
def test_a_few_photons_are_no_defects(level):
    assert found_in(np.random.default_rng(0).poisson(level, (20, *SHAPE))) == set()


def scenes(count):
    random, photographs = np.random.default_rng(0), (data.chelsea(), data.coffee())
    for seed in range(count):
        top, left = random.integers(0, 170, 2)
        part = photographs[seed % 2][top : top + 120, left : left + 150]
        yield exposed(part, bits=12, black=64, electrons=6000, seed=seed)


def test_ordinary_frames_give_what_stays_in_place():
    frames = np.array(list(scenes(14)))
    frames[:, 10, 20] = 4095
    frames[:, 61, 100] += 700
    frames[:, 90, 33] = frames[:, :, 120] = 0
    wanted = {(20, 10, "hot"), (100, 61, "hot"), (33, 90, "dead"), (120, None, "dead")}
    assert found_in(frames, bayer=True) == wanted


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([], "no frames"),
        ([np.zeros((8, 40))], "16x16 or more"),
        ([np.zeros((20, 20)), np.zeros((20, 21))], "frames of one size"),
        (list(scenes(2)), "4 or more are needed"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(frames, message):
    with pytest.raises(InputError, match=message):
        found_in(frames)
