"""`auto` decides for each shot, and comes to the same result however the work is split."""

import pickle
from itertools import count, islice
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from clean_scenes import drifting_stars, smooth
from drawn_film import reel
from numpy.testing import assert_array_equal

import unspeck
from unspeck.auto import shots
from unspeck.pipeline.api import array_frames
from unspeck.pipeline.recipe import Recipe
from unspeck.pipeline.stream import numbered, pieces


def cleaned(frames, **keywords):
    return np.array(list(unspeck.clean_frames(frames, **keywords)))


def exposed(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def starts(frames):
    marked = shots.marked(numbered(array_frames(frames, None)))
    return [frame.number for frame, start in marked if start]


def dirty(frames):
    frames, random = np.array(frames), np.random.default_rng(0)
    for frame in frames:
        for y, x in random.integers(5, np.subtract(frame.shape, 10), (6, 2)):
            frame[y : y + 4, x : x + 6] = 0
    return frames


LEADER = np.random.default_rng(0).normal(16, 2, (30, 96, 128)).astype("u1")
SHOT = np.array(reel(12, (0, 1), (96, 128))).clip(30)


def test_a_cut_starts_a_shot_and_motion_does_not():
    assert starts([*LEADER, *SHOT, *SHOT[:, ::-1]]) == [0, 30, 42]
    assert starts([*SHOT[:5], SHOT[5] * 0, *SHOT[6:]]) == [0, 5, 6]
    assert starts([*SHOT[:5], np.where(SHOT[5] > 90, 255, SHOT[5]), *SHOT[6:]]) == [0]


def test_a_long_shot_and_a_slow_fade_are_reviewed():
    assert starts(exposed(np.full((410, 16, 16), 900))) == [0, 200, 400]
    gains = np.r_[np.zeros(20), np.linspace(0, 1, 55) ** 2][:, None, None]
    assert 50 in starts(np.random.default_rng(0).normal(16 + gains * SHOT[0], 2))


def test_a_shot_after_leader_is_cleaned_as_it_is_alone():
    frames = dirty(SHOT)
    assert np.mean(cleaned(frames)[frames == 0] == 0) < 0.25
    assert_array_equal(cleaned([*LEADER, *frames]), [*LEADER, *cleaned(frames)])


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("blacks", [(0, 1), (26, 0)], ids=str)
def test_black_frames_hide_no_hot_pixels(dtype, blacks):
    frames = exposed(np.tile(2000 * smooth((96, 128)), (8, 1, 1))).astype(dtype)
    frames[:, 10::30, 20] += 3000
    assert cleaned(np.pad(frames, (blacks, (0, 0), (0, 0)))).max() < 2000


def test_darks_before_the_lights_do_not_cost_stars():
    light = drifting_stars(0, 0.4, count=8, fwhm=2)
    frames = exposed(np.r_[np.full((26, 96, 128), 100), light])
    frames[:, 10::30, 20] += 3000
    assert_array_equal(cleaned(frames)[26:], cleaned(frames[26:]))


def test_an_endless_sequence_is_read_only_a_little_ahead():
    numbers = count()
    frames = (exposed(np.full((16, 16), 900), n) for n in numbers)
    assert len(list(islice(unspeck.clean_frames(frames), 230))) == 230 > next(numbers) - 30


@pytest.fixture(scope="module")
def night():
    """Darks, then lights in which a defect appears, then a black frame and brighter lights."""
    levels = np.r_[np.zeros(9), np.full(215, 2000), 0, np.full(10, 9000)][:, None, None]
    frames = exposed(100 * (np.arange(235) != 224)[:, None, None] + levels * smooth()[:24, :32])
    frames[:224, 5, 5] += 400
    frames[100:, 15, 20] += 150
    wanted = cleaned(frames)
    assert (wanted < frames)[:224, 5, 5].all()
    assert (
        np.mean((wanted < frames)[200:224, 15, 20])
        > 0.9
        > np.mean((wanted < frames)[100:200, 15, 20])
    )
    return frames, wanted


@pytest.mark.slow
def test_pieces_and_chunks_of_several_shots_give_what_one_pass_does(night):
    frames, wanted = night
    sent = pickle.loads(pickle.dumps(list(pieces(numbered(array_frames(frames, None)), Recipe()))))
    assert_array_equal([r.planes[0] for piece in sent for r, _ in piece.cleaned(Recipe())], wanted)
    lazy = unspeck.clean_frames(da.from_array(frames, (37, 24, 32)))
    assert_array_equal(lazy.compute(scheduler="sync"), wanted)


@pytest.mark.slow
@pytest.mark.parametrize("has_preview", [False, True])
def test_a_resumed_series_gives_what_one_run_does(command, night, has_preview):
    Path("in").mkdir()
    if has_preview:
        tifffile.imwrite("in/a.tif", exposed(np.full((9, 9), 500)))
    for number, frame in enumerate(night[0]):
        tifffile.imwrite(f"in/b{number}.tif", frame)
    command.clean("in", "out", "--series")
    redone = [Path(f"out/b{n}.tif") for n in (8, 9, 150, 199, 200, 210, 224, 230)]
    wanted = [path.read_bytes() for path in redone]
    for path in redone:
        path.unlink()
    command.clean("in", "out", "--series", "--resume")
    assert "8 of " in command.out and [path.read_bytes() for path in redone] == wanted
