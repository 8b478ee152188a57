"""`sensor --learn` lists the pixels that are off in frame after frame."""

import numpy as np
import pytest
from gain_video import LOW_GAIN
from skimage import data as photographs

import unspeck
from bench.sensor_cores import on_exposures
from unspeck.model.damage.mosaic import exposed
from unspeck.model.state import WholeFrame

SENSOR = unspeck.FILTERS["sensor"]
Y, X = np.indices((96, 128))
LEVEL, SIGMA = 400, 20
SPACED = (Y % 16 == 8) & (X % 16 == 8)


def filmed(lights, room=512, bayer=False, bits=16):
    """For each frame of light: its samples, their result, and the list that it leaves."""
    random, kept = np.random.default_rng(0), SENSOR.initial_state()
    settings = SENSOR.settings(bits, {"learn": room, "stages": 1})
    for light in lights:
        frame = light if light.dtype == np.uint16 else random.poisson(light).astype(np.uint16)
        (result, _), kept = SENSOR.step(kept, settings, WholeFrame(frame, bayer))
        yield frame, result, kept["learnt"]


def listed(lights, **options):
    *_, (frame, _, learnt) = filmed(lights, **options)
    return learnt.mask(frame.shape)


@pytest.mark.parametrize("bayer", [False, True])
@pytest.mark.parametrize("sigmas", [4, -5])
def test_a_defect_too_faint_for_one_frame_is_learnt_and_corrected(bayer, sigmas):
    *_, (frame, result, learnt) = filmed([LEVEL + sigmas * SIGMA * SPACED] * 40, bayer=bayer)
    alone = unspeck.clean(frame, "sensor", stages=1, bayer=bayer)
    assert np.mean((alone != frame)[SPACED]) < 0.5
    assert learnt.mask(frame.shape)[SPACED].mean() > 0.9
    assert abs(result[SPACED].mean() - LEVEL) < SIGMA
    assert np.mean((result != frame)[~SPACED]) < 0.0005


def test_one_that_recovers_is_forgotten_and_one_that_blinks_is_not():
    recovers, blinks = SPACED & (X < 64), SPACED & (X > 64)
    lights = [
        LEVEL + 200 * (recovers * (n < 8) + blinks * (n < 8 or n % 12 == 0)) for n in range(56)
    ]
    assert listed(lights[:8])[SPACED].all()
    late = listed(lights)
    assert late[blinks].all() and late[recovers].mean() < 0.1


def test_particle_hits_are_not_learnt():
    hits = np.random.default_rng(1).random((20, *Y.shape)) < 0.001
    assert not listed(list(LEVEL + 1000 * hits)).any()


@pytest.mark.parametrize("bayer", [False, True])
@pytest.mark.parametrize("fwhm", [1.5, 2, 3])
def test_steady_stars_are_not_learnt(fwhm, bayer):
    random, light = np.random.default_rng(2), np.full(Y.shape, float(LEVEL))
    for y, x in np.argwhere(SPACED) + random.uniform(-0.5, 0.5, (SPACED.sum(), 2)):
        peak = SIGMA * 2 ** random.uniform(3, 10)
        light += peak * 0.5 ** (((Y - y) ** 2 + (X - x) ** 2) / (fwhm / 2) ** 2)
    assert not listed([light] * 24, bayer=bayer).any()


def test_the_detail_of_a_scene_that_stands_still_is_not_learnt():
    scene = photographs.astronaut()[:192, 100:356]
    frames = [exposed(scene, bits=12, black=64, electrons=LOW_GAIN, seed=n) for n in range(16)]
    assert listed(frames, bayer=True, bits=12).mean() < 0.0002


def test_a_full_list_says_so_and_keeps_the_strongest():
    """The strong ones appear later, and further down the frame."""
    weak, strong = SPACED & (Y < 64), SPACED & (Y > 64)
    lights = [LEVEL + 160 * weak + 3000 * strong * (n >= 8) for n in range(20)]
    *_, learnt = (each for _, _, each in filmed(lights, room=20))
    mask = learnt.mask(Y.shape)
    assert learnt.is_full and len(learnt.places) <= 20
    assert mask[strong].all() and mask[weak].any()
    *_, roomy = (each for _, _, each in filmed(lights, room=100))
    assert not roomy.is_full


def test_colour_is_refused():
    with pytest.raises(ValueError, match="one channel"):
        unspeck.clean(np.zeros((16, 16, 3), np.uint16), "sensor", learn=16)


@pytest.mark.slow
def test_a_real_star_field(data):
    transit = dict(np.load(data / "real" / "transit.npz"))
    left, changed, moved = on_exposures(transit, 5, bits=16, learn=4096)
    assert left <= 5 and changed <= 0.01 and moved <= 0.3
