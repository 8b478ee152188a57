"""The demo is simulated to its TMDS words, and judged as a display would see them."""

import numpy as np
import pytest

from unspeck.boards.video.demo import VideoDemo, adjustable
from unspeck.boards.video.source import CAPTION_WIDTH, caption, stored_picture
from unspeck.boards.virtual.screen import BLANK, decode, record, screens
from unspeck.files import read_picture, write_picture
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.registry import STILL_FILTERS

pytestmark = pytest.mark.slow

CONFIG = CoreConfig.make("road", max_window=3, max_width=320)
HELD = [("up", "right"), ("up", "fire"), ("down", "left"), (), ()]
# What each frame should show: up is held through two frames, and counts once.
SHOWN = [(20, False, 40), (30, False, 60), (30, True, 60), (20, True, 40), (20, True, 40)]


@pytest.fixture(scope="module")
def words():
    return record(VideoDemo(CONFIG, stored_picture()), HELD)


@pytest.fixture(scope="module")
def frames(words):
    return screens(words)


def halves(frame):
    picture = frame[96:336]
    assert not np.ptp(picture, axis=2).any()
    return np.hsplit(picture[..., 0], 2)


def runs(flags):
    """Where each whole run of True starts, and its length."""
    edges = np.flatnonzero(np.diff(flags)) + 1
    starts, ends = edges[int(flags[0]) :: 2], edges[int(flags[0]) + 1 :: 2]
    return starts[: len(ends)], ends - starts[: len(ends)]


def test_sync_timing_is_640x480(words):
    data, control = decode(words[4:])
    active = data[:, 0] != BLANK
    assert np.array_equal(data != BLANK, np.c_[active, active, active])
    assert not control[~active, 1:].any()
    lines, widths = runs(active)
    hsyncs, hsync_lengths = runs(~active & (control[:, 0] & 1 == 0))
    vsyncs, vsync_lengths = runs(~active & (control[:, 0] & 2 == 0))
    assert (set(widths), set(hsync_lengths), set(np.diff(hsyncs))) == ({640}, {96}, {800})
    assert (set(vsync_lengths), set(np.diff(vsyncs))) == ({2 * 800}, {525 * 800})
    assert set(vsyncs) < set(hsyncs)
    assert set((lines - hsyncs[0]) % 800) == {96 + 48}
    first_frame = lines[(lines > vsyncs[0]) & (lines < vsyncs[1])]
    assert list((first_frame - vsyncs[0]) // 800) == list(range(2 + 33, 2 + 33 + 480))


@pytest.mark.parametrize("index", range(len(SHOWN)))
def test_the_right_half_is_the_models_result_for_the_left(frames, index):
    percent, salt, threshold = SHOWN[index]
    damaged, restored = halves(frames[index])
    expected = STILL_FILTERS["road"].apply(damaged, max_window=3, threshold=threshold).picture
    np.testing.assert_array_equal(restored, expected)
    hit = damaged != stored_picture()
    assert hit.mean() == pytest.approx(percent / 100, abs=0.01)
    assert len(set(damaged[hit])) == (2 if salt else 256)


@pytest.mark.parametrize("index", range(len(SHOWN)))
def test_captions_say_what_is_shown_in_amber(frames, index):
    percent, salt, threshold = SHOWN[index]
    inked = (frames[index][352:384:2, ::2] == (0xFF, 0xC0, 0x40)).all(axis=2)
    noise = "salt and pepper" if salt else "random noise"
    np.testing.assert_array_equal(inked[:, 16:144], caption(f"{percent}% {noise}"))
    np.testing.assert_array_equal(inked[:, 176:304], caption(f"road threshold {threshold}"))


def test_the_noise_is_fresh_in_every_frame(frames):
    before, after = (halves(frame)[0] != stored_picture() for frame in frames[3:])
    for shift in (0, 1, 320):
        assert (before & np.roll(after, shift)).mean() == pytest.approx(0.04, abs=0.005)


@pytest.mark.parametrize("name", STILL_FILTERS)
def test_every_filter_has_steps_that_its_port_takes_and_captions_that_fit(name):
    config = CoreConfig.make(name)
    option, steps = adjustable(config)
    assert (option is None) == (not STILL_FILTERS[name].runtime_options)
    if option:
        assert config.settings[option.name] in steps and len(steps) >= 6
    for step in steps:
        assert option.check(step, 8) == step
        assert not caption(f"{name} {option.name} {step}")[:, [0, CAPTION_WIDTH - 1]].any()


def test_preview_shows_the_users_picture(words, board_command):
    write_picture("flat.png", np.full((50, 90, 3), 100 * 257, np.uint16))
    board_command("preview screen.png --max-window 3 --picture flat.png")
    damaged, restored = halves(read_picture("screen.png").samples)
    assert 0.78 < (damaged == 100).mean() < 0.82 < 0.95 < (restored == 100).mean()
