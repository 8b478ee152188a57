"""What flies stays, and `--refine` fills dirt better, to the ends of a shot."""

import numpy as np
import pytest
import tifffile
from drawn_film import cleaned, dirty, disc, gain, reel, texture, under
from numpy.testing import assert_array_equal
from skimage import data

SHAPE = 160, 440


def thrown(frames, speed, tone):
    """A ball that crosses the frame and falls, and its opacity."""
    times = np.arange(len(frames)) - len(frames) // 2
    opacity = np.array([disc(SHAPE, (60 + t * t, 220 + speed * t), 8) for t in times])
    return under(frames, opacity, tone), opacity


def kept(clean, frames, opacity, result):
    had, has = ((each - clean.astype(float))[opacity > 0.5] for each in (frames, result))
    return had @ has / (had @ had)


PARTLY_TAKEN = pytest.mark.xfail(reason="among dark spots only parts of it go, and make no track")


@pytest.mark.parametrize(
    ("speed", "tone"), [(24, 240), (-44, 240), (64, 240), pytest.param(-44, 15, marks=PARTLY_TAKEN)]
)
def test_a_fast_ball_stays_while_the_dirt_goes(speed, tone):
    clean = reel(7, (0, 2), SHAPE)
    frames, opacity = thrown(clean, speed, tone)
    assert kept(clean, frames, opacity, cleaned(frames, mover_reach=16)) < 0.5
    assert kept(clean, frames, opacity, cleaned(frames, "auto")) == 1
    result = cleaned(damaged := dirty(frames, 0.005), "auto")
    assert kept(clean, frames, opacity, result) > 0.8 and gain(frames, damaged, result) > 7


@pytest.mark.parametrize("speed", [24, -44, 64])
def test_the_cores_model_keeps_a_fast_ball_with_no_option(speed):
    clean = reel(7, (0, 2), SHAPE)
    frames, opacity = thrown(clean, speed, 240)
    assert kept(clean, frames, opacity, cleaned(frames)) > 0.85


def test_dirt_that_a_change_of_frame_rate_has_blended_into_three_frames_goes():
    film = reel(10, (1, 2), (200, 300), texture(6))
    shown = np.arange(0, 9, 0.4)
    before, share = shown.astype(int), np.clip(2.5 * (shown % 1) - 1.5, 0, 1)[:, None, None]
    clean, damaged = (
        np.rint((1 - share) * each[before] + share * each[before + 1]).astype("u1")
        for each in (film, dirty(film, 0.01))
    )
    assert gain(clean[3:-3], damaged[3:-3], cleaned(damaged, "auto")[3:-3]) > 5


def test_auto_keeps_the_edge_of_a_weaving_picture_area():
    clean, random = reel(8, (1, 2)), np.random.default_rng(0)
    for frame in clean:
        frame[:, : 12 + random.integers(4)], frame[-8 - random.integers(3) :] = 6, 6
    result = cleaned(damaged := dirty(clean), "auto")
    assert_array_equal(result[..., :17], damaged[..., :17])
    inside = np.s_[:, :-24, 30:]
    assert gain(clean[inside], damaged[inside], result[inside]) > 7


def test_auto_leaves_falling_snow_and_says_why(command):
    random, frames = np.random.default_rng(0), reel(8, shape=SHAPE)
    for start, speed in zip(
        random.uniform((-60, 0), SHAPE, (60, 2)), random.uniform((7, -4), (14, 4), (60, 2))
    ):
        frames = under(frames, np.array([disc(SHAPE, start + speed * t, 4) for t in range(8)]), 245)
    tifffile.imwrite("in.tif", frames)
    command.clean("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), frames)
    assert "things that move fast" in command.out


def test_refine_gains_under_flicker_and_cleans_the_ends_and_both_sides_of_a_cut():
    shots = reel(5, (1, 3)), reel(5, (0, -2), picture=data.coins()) // 2
    clean = np.concatenate(shots) + np.array([0, 6] * 5, "u1")[:, None, None]
    damaged = dirty(clean)
    plain, refined = (cleaned(damaged, refine=refine) for refine in (False, True))
    assert gain(clean, damaged, refined) > gain(clean, damaged, plain)
    before, after = (
        ((each - clean.astype(float)) ** 2).mean(axis=(1, 2)) for each in (damaged, refined)
    )
    assert (after < before / 2).all()


def test_a_dropout_in_one_line_goes():
    clean = reel(7, (1, 2))
    damaged = clean.copy()
    # Lines that kept to the same columns would pass for one thing on the move.
    for frame, (long, short, x) in zip(damaged, np.random.default_rng(0).integers(96, size=(7, 3))):
        frame[long, x // 2 : x // 2 + 90], frame[short, x : x + 40] = 235, 16
    assert gain(clean, damaged, cleaned(damaged, "auto")) > 10
