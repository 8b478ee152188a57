from itertools import product

import numpy as np
import pytest
from drawn_film import SHAPE, cleaned, dirty, disc, gain, grainy, reel, texture, under
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data as photographs

from bench.film import moved, scores
from unspeck import FILTERS, damage
from unspeck.model import filter as filter_module
from unspeck.model.film import motion

FILM = FILTERS["film"]


def middle(frames, **options):
    return FILM.apply(frames[1], previous=frames[0], next=frames[2], **options)


def slow_search(guide, other):
    """The search as the manual words it, one sample at a time."""
    own, other = (
        each[: len(each) & ~1, : each.shape[1] & ~1].reshape(len(each) // 2, 2, -1, 2).sum((1, 3))
        >> 4
        for each in (guide, other)
    )
    (height, width), blocks = own.shape, guide.shape[1] // 8
    above, found = [(0, 0)] * blocks, []

    def cost(top, block, down, across):
        total = 16 * min(abs(down - above[block][0]) + abs(across - above[block][1]), 15)
        columns = range(4 * max(block - 2, 0), 4 * min(block + 3, blocks))
        for y, x in product(range(top - 2, top + 5, 2), columns):
            inside = 0 <= y < height and 0 <= y + down < height and 0 <= x + across < width
            total += min(abs(own[y, x] - other[y + down, x + across]), 15) if inside else 8
        return total, down, across

    for top in range(0, -(-len(guide) // 8) * 4, 4):
        vectors = list(product(range(-6, 7), range(-16, 16)))
        found.append([min(cost(top, block, *each) for each in vectors) for block in range(blocks)])
        above = [best[1:] for best in found[-1]]
    return np.array(found)


def test_the_search_is_what_the_manual_says():
    before, frame, _ = reel(3, (3, -7), (19, 51)).astype(np.int16)
    found, wanted = motion.search(frame, before), slow_search(frame, before)
    assert_array_equal([found.cost, found.down // 2, found.across // 2], np.moveaxis(wanted, 2, 0))


@pytest.mark.parametrize("speed", [(0, 0), (1, -1), (0, 16), (12, 0), (-12, -16), (5, 29)], ids=str)
def test_dirt_goes_and_clean_frames_stay_whatever_the_motion(speed):
    clean = reel(5, speed, (160, 240))
    damaged = dirty(clean)
    assert gain(clean, damaged, cleaned(damaged)) > 7
    assert moved(clean, cleaned(clean)) < 0.05


def speck_left(diameter, tone, place, **options):
    """The share of its square error that stays, and the share of the grain around that changes."""
    clean = reel(3, (1, 3), grain=3)
    opacity = 0.85 * ndimage.gaussian_filter(disc(SHAPE, place, diameter), 0.8)
    frames = [clean[0], under(clean[1], opacity, tone), clean[2]]
    result = middle(frames, **options).picture
    left, was = (np.sum((each - clean[1].astype(float)) ** 2) for each in (result, frames[1]))
    far = disc(SHAPE, place, diameter + 12) == 0
    return left / was, np.mean(result[far] != clean[1][far])


ON_FUR, BESIDE_THE_PUPIL = (50, 112), (50, 70)


@pytest.mark.parametrize("reach", [16, 64])
@pytest.mark.parametrize(("diameter", "tone"), list(product((4, 6, 20, 40), (5, 250))))
def test_a_speck_goes_with_its_rim_and_the_grain_around_it_stays(diameter, tone, reach, request):
    if reach == 64 and diameter < 20 and tone == 5:
        reason = "near a side of clean film, one dark spot of the fur makes it a mover"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    left, grain_changed = speck_left(diameter, tone, ON_FUR, mover_reach=reach)
    # The datasheet's limits: fur has dark spots of its own, so a dark speck is trusted in part.
    assert left < {(4, 5): 0.23, (40, 5): 0.17}.get((diameter, tone), 0.1) and grain_changed < 0.005


@pytest.mark.parametrize("diameter", [6, 20, 40])
def test_beside_something_dark_a_bright_speck_goes_and_a_dark_one_gets_no_worse(diameter):
    """A limit: the search takes the pupil for the dark speck, moved."""
    assert speck_left(diameter, 250, BESIDE_THE_PUPIL)[0] < 0.1
    left, grain_changed = speck_left(diameter, 5, BESIDE_THE_PUPIL)
    assert left <= 1 and grain_changed < 0.005


def test_under_half_of_a_flicker_is_carried_into_the_fill():
    clean = reel(3)
    opacity = disc(SHAPE, (50, 70), 10)
    frames = [clean[0] + 9, under(clean[1], opacity, 255), clean[2] + 7]
    error = middle(frames).picture - clean[1].astype(float)
    assert abs(error[opacity == 1].mean()) < 3.2  # of 8, as the datasheet says


BACKGROUNDS = {"fine": texture(1), "coarse": texture(4), "bricks": photographs.brick(), "cat": None}


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("velocity", [(0, 14), (0, -14), (10, 10), (-14, 0), (5, -13)], ids=str)
@pytest.mark.parametrize("tone", [10, 245])
def test_a_fast_ball_survives(background, velocity, tone):
    scene = reel(3, picture=BACKGROUNDS[background])
    balls = [disc(SHAPE, np.add((47, 70), np.multiply(velocity, t)), 10) for t in (-1, 0, 1)]
    frames = [under(frame, ball, tone) for frame, ball in zip(scene, balls)]
    lost = abs(middle(frames).picture - frames[1].astype(float)).sum()
    assert lost < 0.1 * abs(frames[1] - scene[1].astype(float)).sum()


@pytest.mark.parametrize(
    "change", [(1, 60), (1.6, 0), (0.4, 0), (1, 20), (0, 255), (0, 0)], ids=str
)
def test_a_flash_is_kept_and_kept_out_of_its_neighbours(change):
    frames = reel(5, (1, 2))
    frames[2] = (frames[2] * float(change[0]) + change[1]).clip(0, 255)
    assert moved(frames, cleaned(frames)) < 0.05


def test_nothing_crosses_a_cut_or_enters_a_shot_of_one_frame():
    shots = [
        reel(3, (0, 2), picture=each) for each in (None, photographs.camera(), photographs.coins())
    ]
    frames = np.concatenate([shots[0], shots[1], shots[2][:1], shots[0]])
    assert moved(frames, cleaned(frames)) < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (7, 7), (9, 23), (33, 70, 2)], ids=str)
def test_any_size_works_and_a_frame_between_two_of_itself_is_unchanged(shape):
    frames = np.random.default_rng(0).integers(0, 256, (3, *shape), np.uint8)
    assert middle(frames).picture.shape == shape
    assert_array_equal(middle([frames[1]] * 3, strength=15).picture, frames[1])
    assert_array_equal(FILM.apply(frames[1], previous=frames[0]).picture, frames[1])


@pytest.mark.parametrize("bits", [10, 16])
def test_depth_changes_no_decision(bits):
    frames = dirty(reel(3, (2, 5)))
    deep = frames.astype(np.uint16) << bits - 8
    wanted = middle(frames)
    for result in (middle(deep, bits=bits), middle(deep, used_bits=bits)):
        assert np.mean(result.flags != wanted.flags) < 0.001
        assert np.mean(abs(result.picture / 2 ** (bits - 8) - wanted.picture) > 1.5) < 0.001


@pytest.mark.parametrize("colour", ["rgb", "yuv"])
def test_channels_share_one_mask(colour):
    clean = np.stack([reel(3, (2, 5), picture=photographs.chelsea()[..., n]) for n in range(3)], 3)
    damaged = dirty(clean)
    result, flags = middle(damaged, colour=colour)
    assert_array_equal(flags, flags[..., :1].repeat(3, 2))
    gains = [gain(clean[..., n], damaged[..., n], np.array([result[..., n]] * 3)) for n in range(3)]
    assert min(gains) > {"rgb": 5.9, "yuv": 4.8}[colour]  # as the datasheet says
    if colour == "yuv":
        assert_array_equal(result[..., 0], middle(damaged[..., 0]).picture)


def test_a_mosaic_keeps_its_colours():
    gains = np.tile([[0.5, 1], [1, 0.3]], (80, 120))
    clean = (reel(3, (2, 6), (160, 240)) * gains).astype(np.uint8)
    damaged = dirty(clean)
    assert gain(clean, damaged, cleaned(damaged, bayer=True)) > 5


def test_a_large_scan_is_searched_at_a_smaller_size():
    small = reel(3, (8, 20), (96, 540), texture(2))
    clean, damaged = (ndimage.zoom(each, (1, 4, 4), order=1) for each in (small, dirty(small)))
    assert gain(clean, damaged, cleaned(damaged, scale=4)) > 7
    assert_array_equal(cleaned(damaged), cleaned(damaged, scale=2))


def test_strips_do_not_show(monkeypatch):
    frames = dirty(reel(3, (2, 5), (200, 64)))
    whole = middle(frames)
    monkeypatch.setattr(filter_module, "STRIP_SAMPLES", 1)
    assert_array_equal(middle(frames), whole)


def test_strength_takes_more():
    frames = grainy(dirty(reel(3, (2, 5))), 3, np.random.default_rng(1))
    taken = [middle(frames, strength=n).flags.sum() for n in (0, 8, 15)]
    assert 0 < taken[0] < taken[1] < taken[2]


def test_drawn_dirt_is_soft_and_covers_what_it_is_asked_to():
    picture, mask = damage(np.full((400, 400), 128, np.uint8), "dirt", 0.02)
    assert 0.015 < np.mean(abs(picture - 128.0) > 35) < 0.025 < mask.mean()
    assert picture.min() < 30 and picture.max() > 225 and len(np.unique(picture)) > 150


@pytest.mark.slow
def test_the_public_clips(data):
    clips = [dict(np.load(path)) for path in sorted((data / "film").glob("*.npz"))]
    found = np.array([scores(clip, cleaned(clip["damaged"], "auto")) for clip in clips])
    assert found[:, 0].mean() > 39 and found[:, 0].min() > 34 and found[:, 1].mean() < 0.2
    assert np.mean([moved(clip["clean"], cleaned(clip["clean"])) for clip in clips]) < 0.05
    for clip in clips:
        assert moved(clip["clean"], cleaned(clip["clean"], "auto")) < 0.05
