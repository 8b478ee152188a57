import numpy as np
import pytest
from scipy import ndimage

from unspeck import InputError, damage
from unspeck.files import read_picture
from unspeck.model.damage import KINDS
from unspeck.model.measures.metrics import psnr

GREY = np.full((300, 400), 128, np.uint8)


def is_tone(samples, jitter=0):
    return np.all((samples <= 30 + jitter) | (samples >= 225 - jitter))


def lone_marks(kind, density):
    """The samples and the mask of the one mark in each of many draws."""
    for seed in range(60):
        picture, mask = damage(GREY, kind, density, seed)
        assert ndimage.label(mask, np.ones((3, 3)))[1] == 1
        yield picture[mask].astype(int), mask


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (90, 100), (90, 100, 3)])
@pytest.mark.parametrize("kind", KINDS)
def test_only_masked_samples_change_and_the_input_stays(kind, shape):
    clean = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    clean.flags.writeable = False
    picture, mask = damage(clean, kind)
    assert (picture.shape, picture.dtype, mask.shape, mask.dtype) == (shape, np.uint8, shape, bool)
    np.testing.assert_array_equal(picture[~mask], clean[~mask])


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_picks_the_draw(kind):
    np.testing.assert_array_equal(damage(GREY, kind, seed=5), damage(GREY, kind, seed=5))
    assert not np.array_equal(damage(GREY, kind, seed=5).mask, damage(GREY, kind, seed=6).mask)


@pytest.mark.parametrize("kind", KINDS)
def test_density_zero_does_nothing(kind):
    assert not damage(GREY, kind, 0).mask.any()


@pytest.mark.parametrize("density", [0.01, 0.5, 1])
@pytest.mark.parametrize(("kind", "values"), [("random", range(256)), ("salt", (0, 255))])
def test_noise(kind, values, density):
    picture, mask = damage(np.tile(GREY, (2, 2)), kind, density)
    assert mask.mean() == pytest.approx(density, rel=0.05)
    assert set(picture[mask]) == set(values)
    assert picture[mask].mean() == pytest.approx(127.5, abs=5)


@pytest.mark.parametrize("kind", ["stripes", "streaks"])
def test_lines_take_two_percent_of_rows_and_columns(kind):
    picture, mask = damage(GREY, kind)
    rows, columns = mask.all(axis=1), mask.all(axis=0)
    assert (rows.sum(), columns.sum()) == (6, 8)
    np.testing.assert_array_equal(mask, rows[:, None] | columns)
    spreads = np.ptp(picture[:, columns], axis=0)
    if kind == "stripes":
        assert is_tone(picture[mask]) and not spreads.any()
    else:
        assert spreads.min() > 240


def test_scratches_are_long_narrow_near_vertical_and_of_one_tone():
    widths, heights = set(), []
    for samples, mask in lone_marks("scratches", 1 / 400):
        assert is_tone(samples, 3) and np.ptp(samples) <= 6
        rows, columns = np.nonzero(mask)
        widths.add(mask.sum(axis=1).max())
        assert np.ptp(columns) <= 0.1 * np.ptp(rows) + 3
        if columns.min() > 0 and columns.max() < 399:
            heights.append(np.ptp(rows) + 1)
    assert widths == {1, 2, 3}
    assert 150 <= min(heights) < 170 < 280 < max(heights)


def test_the_picture_shows_through_faint_scratches():
    amounts = [samples - 128 for samples, _ in lone_marks("faint-scratches", 1 / 400)]
    assert all(
        np.ptp(each) <= 6 and 37 <= abs(each).min() <= abs(each).max() <= 83 for each in amounts
    )
    assert {np.sign(each[0]) for each in amounts} == {-1, 1}
    picture = damage(GREY, "faint-scratches", 1 / 400).picture
    np.testing.assert_array_equal(damage(GREY + 9, "faint-scratches", 1 / 400).picture, picture + 9)


def test_faint_scratches_clip():
    for seed in range(10):
        grey, black = (
            damage(p, "faint-scratches", 1 / 400, seed).picture for p in (GREY, GREY * 0)
        )
        np.testing.assert_array_equal(black, np.maximum(grey, 128) - 128)


def test_blotches_are_small_and_of_one_tone():
    heights = set()
    for samples, mask in lone_marks("blotches", 1 / GREY.size):
        assert is_tone(samples, 3) and np.ptp(samples) <= 6
        heights.add(mask.any(axis=1).sum())
    assert {3, 5, 7, 9} <= heights and max(heights) == 9


@pytest.mark.parametrize("kind", KINDS)
def test_only_noise_hits_channels_apart(kind):
    mask = damage(np.dstack([GREY] * 3), kind).mask
    assert np.array_equal(mask[..., 0], mask[..., 2]) == (
        kind not in ("random", "salt", "hot-pixels")
    )


@pytest.mark.parametrize("bits", [10, 16])
@pytest.mark.parametrize("kind", KINDS)
def test_damage_scales_with_the_depth(kind, bits):
    top = 2**bits - 1
    deep = damage(np.full(GREY.shape, top // 2, np.uint16), kind, bits=bits).picture
    assert deep.max() <= top
    assert (deep / top).std() == pytest.approx((damage(GREY, kind).picture / 255).std(), rel=0.05)


@pytest.mark.parametrize(
    ("kind", "expected", "tolerance"),
    [
        ("stripes", 20.4, 0.3),
        ("streaks", 23.0, 0.3),
        ("blotches", 28.1, 0.3),
        # A small picture has three scratches, so even the mean of 120 draws wanders.
        ("scratches", 24.1, 0.5),
        ("faint-scratches", 30.9, 0.5),
    ],
)
def test_strength_on_set12(data, kind, expected, tolerance):
    pictures = [read_picture(path).samples for path in sorted((data / "set12").iterdir())] * 10
    values = [psnr(clean, damage(clean, kind, seed=n).picture) for n, clean in enumerate(pictures)]
    assert np.mean(values) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("picture", "keywords", "message"),
    [
        (GREY, {"kind": "dust"}, "no damage kind 'dust'; choose from random"),
        (GREY, {"density": 20}, "density must be from 0 to 1"),
        (GREY, {"density": float("nan")}, "density must be"),
        (GREY, {"density": "0.2"}, "density must be"),
        (GREY, {"seed": -1}, "seed must be"),
        (GREY, {"bits": 9}, "bits must be"),
        (GREY * np.uint16(8), {"bits": 10}, "holds 1024.*raise bits to 11"),
        (GREY / 255, {}, "holds float64"),
        (GREY[:0], {"kind": "stripes"}, "at least 1x1"),
    ],
)
def test_mistakes_are_named(picture, keywords, message):
    with pytest.raises(InputError, match=message):
        damage(picture, **{"kind": "salt", **keywords})
