import numpy as np
import pytest
from PIL import Image
from skimage import data

import unspeck
from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.model.registry import STILL_FILTERS
from unspeck.sim.beats import pack
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness


def noisy(picture):
    speckled = unspeck.damage(picture, "random", 0.1, seed=1).picture
    return unspeck.damage(speckled, "salt", 0.1, seed=2).picture


@pytest.mark.parametrize("name", STILL_FILTERS)
@pytest.mark.slow
def test_a_photograph_equals_the_model(name):
    picture = noisy(data.camera()[100:260])
    assert np.array_equal(unspeck.clean(picture, name, "rtl"), unspeck.clean(picture, name))


@pytest.mark.slow
def test_a_1080p_file_equals_the_model(tmp_path):
    picture = noisy(np.array(Image.fromarray(data.camera()).resize((1920, 1080))))
    source, target = tmp_path / "noisy.png", tmp_path / "out.png"
    Image.fromarray(picture).save(source)
    flags = ["--filter", "road", "--threshold", "70", "--engine", "rtl"]
    assert main(["clean", str(source), str(target), *flags]) == 0
    assert np.array_equal(Image.open(target), unspeck.clean(picture, "road", threshold=70))


@pytest.mark.parametrize("channels", [2, 3])
@pytest.mark.slow
def test_colour(channels):
    picture = noisy(data.astronaut()[:40, :50])[..., :channels]
    assert np.array_equal(unspeck.clean(picture, "median", "rtl"), unspeck.clean(picture, "median"))


@pytest.mark.slow
def test_video_uses_the_estimate_of_the_frame_before():
    frames = [
        unspeck.damage(data.camera()[:64, 200:264], "random", d).picture for d in (0.5, 0, 0.2)
    ]
    core, model = unspeck.VideoCleaner("impulse", "rtl"), unspeck.VideoCleaner("impulse")
    for frame in frames:
        assert np.array_equal(core.clean(frame), model.clean(frame))


@pytest.mark.slow
def test_an_unstalled_1080p_frame_takes_little_over_a_cycle_a_pixel():
    config = CoreConfig.make("road", max_width=2048)
    harness = Harness(Design.exported(config))
    _, cycles = harness.filter_frame(np.zeros((1080, 1920), np.uint8), config.port_values)
    assert 1 < cycles / (1920 * 1080) < 1.004


@pytest.mark.parametrize("name", STILL_FILTERS)
@pytest.mark.slow
def test_every_flush_is_under_two_percent_of_1080p(name):
    config = CoreConfig.make(name, max_width=2048)
    harness, beats = Harness(Design.exported(config)), 1920 * 24
    _, cycles = harness.filter_frame(np.zeros((24, 1920), np.uint8), config.port_values)
    assert 1920 <= cycles - beats < 0.02 * 1920 * 1080


@pytest.mark.parametrize("shape", [(15, 16), (16, 15), (16, 16385)])
def test_a_size_that_no_core_takes_is_refused(shape):
    with pytest.raises(unspeck.InputError, match="from 16x16"):
        unspeck.clean(np.zeros(shape, np.uint8), "median", "rtl")


def test_no_compiler_is_an_error_and_never_the_model(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(unspeck.ToolError, match=r"install g\+\+"):
        unspeck.clean(np.zeros((16, 16), np.uint8), "median", "rtl")


def test_rgb_is_packed_green_blue_red_from_the_lowest_bit():
    format = CoreConfig.make("median", bits=10, channels=3, pixels_per_clock=2).format
    beats = pack(np.array([[[1, 2, 3], [1023, 5, 6]]], np.uint16), format)
    word = int.from_bytes(beats.data[0].tobytes(), "little")
    assert [word >> 10 * n & 1023 for n in range(7)] == [2, 3, 1, 5, 6, 1023, 0]
    assert beats.data.shape == (1, 8)
