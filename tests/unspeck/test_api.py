import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from small_files import median_of, noise, scene

from unspeck import FILTERS, InputError, VideoCleaner, clean, damage, restore
from unspeck.model.registry import STILL_FILTERS
from unspeck.pipeline import levels

EVERY_CHOICE = ["auto", "none", *FILTERS]
DTYPES = ["?", "u1", "u2", ">u2", "u4", "u8", "i1", "i2", ">i2", "i4", "i8", "f2", "f4", ">f8"]
NOISY = damage(scene(32, 40), "random", 0.1).picture


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = {
    "read-only": read_only,
    "column-major": np.asfortranarray,
    "every other": lambda array: array.repeat(2, 0).repeat(3, 1)[::2, ::3],
    "backwards": lambda array: array[::-1, ::-1].copy()[::-1, ::-1],
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
    "one channel": lambda array: array[..., None],
    "broadcast": lambda array: np.broadcast_to(array[..., None], (*array.shape, 1)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["u2", "i2", "f4"])
@pytest.mark.parametrize("name", ["auto", "none", "road"])
def test_layout_makes_no_difference_and_the_input_is_left_alone(name, dtype, layout):
    plain = NOISY.astype(dtype) * 100
    if dtype == "f4":
        plain[3, 4] = np.nan
    array = LAYOUTS[layout](plain)
    before = array.tobytes()
    result = clean(array, name)
    assert (result.shape, result.dtype) == (array.shape, array.dtype)
    assert result.flags.writeable and not np.shares_memory(result, array)
    assert array.tobytes() == before
    assert_array_equal(result.reshape(plain.shape), clean(plain, name))


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_median_is_exact_in_every_dtype(dtype):
    array = noise(top=1 if dtype == "?" else 100).astype(dtype)
    if array.dtype.kind in "if":
        array -= 50
    expected = median_of(array.astype(float)).astype(dtype)
    assert_array_equal(clean(array, "median", border="replicate"), expected, strict=True)


@pytest.mark.parametrize("name", EVERY_CHOICE)
@pytest.mark.parametrize(("dtype", "level"), [("u1", 90), ("u2", 30000), ("i2", -7), ("f4", 0.3)])
def test_a_flat_picture_stays_flat_to_its_corners(name, dtype, level):
    flat = np.full((20, 24), level, dtype)
    assert_array_equal(clean(flat, name), flat, strict=True)


@pytest.mark.parametrize("name", ["auto", *STILL_FILTERS])
@pytest.mark.parametrize("place", [(0, 0), (0, -1), (-1, 0), (-1, -1), (0, 9), (9, -1)])
def test_a_hit_on_the_border_or_in_a_corner_is_removed(name, place):
    picture = np.full((20, 24), 90, np.uint8)
    picture[place] = 255
    assert_array_equal(clean(picture, name), 90)


@pytest.mark.parametrize("name", EVERY_CHOICE)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (1, 1, 3)])
def test_tiny_pictures_survive(name, shape):
    for dtype in ("u1", "f4"):
        flat = np.full(shape, 77, dtype)
        assert_array_equal(clean(flat, name), flat, strict=True)
        assert clean(noise(shape).astype(dtype), name).shape == shape


@pytest.mark.parametrize("bits", [10, 12, 16])
@pytest.mark.parametrize("name", ["road", "directional"])
def test_thresholds_scale_with_depth(name, bits):
    deep = restore(NOISY.astype(np.uint16) << (bits - 8), name, bits=bits, **one_pass(name))
    assert_array_equal(deep.flags, restore(NOISY, name, **one_pass(name)).flags)


def one_pass(name):
    """Later passes see midpoints, which more bits round differently."""
    return {"passes": 1} if name == "directional" else {}


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_float_keeps_its_precision_at_any_scale(scale):
    truth = (scene() + np.random.default_rng(0).random((64, 64))) * scale
    picture = truth.copy()
    picture[10, 10] = 900 * scale
    result, flags = restore(picture, "road")
    assert np.argwhere(flags).tolist() == [[10, 10]]
    assert_array_equal(result[~flags], truth[~flags], strict=True)
    assert_allclose(result[10, 10], truth[10, 10], rtol=0.05)


def test_floats_from_zero_to_one_behave_as_integers_do():
    assert_array_equal(clean(NOISY / 255, "median"), clean(NOISY, "median") / 255)
    assert_array_equal(
        restore(scene() / 255, "expanding").flags, restore(scene(), "expanding").flags
    )


@pytest.mark.parametrize(
    ("dtype", "hit"),
    [("f4", 3e38), ("f8", -1.7e308), ("i4", 2**31 - 1), ("i8", -(2**63)), ("u8", 2**64 - 1)],
)
def test_a_wild_hit_does_not_flatten_the_rest(dtype, hit):
    picture = scene().astype(dtype)
    picture[20, 20], picture[40, 40] = hit, 255
    assert np.abs(clean(picture, "road").astype(float) - scene()).max() <= 10


def test_the_whole_range_of_a_dtype():
    for low, high in ((-1.7e308, 1.7e308), (np.int64(-(2**63)), np.int64(2**63 - 1))):
        picture = np.full((8, 8), low)
        picture[:, 4:], picture[2, 1], picture[5, 6] = high, high, low
        assert_array_equal(clean(picture, "median"), [[low] * 4 + [high] * 4] * 8)


def test_signed_samples_keep_their_units():
    signed = NOISY.astype(np.int16) - 1000
    expected = clean(NOISY, "road", threshold=55).astype(np.int16) - 1000
    assert_array_equal(clean(signed, "road", threshold=55), expected)


def test_a_given_range_sets_what_is_extreme():
    picture = np.full((9, 9), 100, np.uint8)
    picture[2, 2], picture[6, 6] = 16, 235
    assert_array_equal(clean(picture, "expanding"), picture)
    assert_array_equal(clean(picture, "expanding", value_range=(16, 235)), 100)


@pytest.mark.parametrize("name", EVERY_CHOICE)
def test_lone_nan_and_infinity_are_damage_and_an_area_of_them_is_not(name):
    picture = np.full((40, 40, 3), (0.1, 0.3, 0.7), np.float32)
    truth = picture.copy()
    picture[0, 0], picture[5, 5, 1], picture[10:35, 10:, 2] = np.inf, -np.inf, np.nan
    truth[10:35, 10:, 2] = np.nan
    result, flags = restore(picture, name)
    assert_array_equal(result, truth)
    assert flags[np.isinf(picture)].all() and not flags[np.isnan(picture)].any()


def test_holes_are_filled_from_their_own_bayer_phase():
    mosaic = np.tile([[0.1, 0.5], [0.6, 0.9]], (4, 4))
    holed = mosaic.copy()
    holed[::3, ::3] = np.nan
    assert_array_equal(clean(holed, "none", bayer=True), mosaic)


def test_a_picture_of_nothing_but_nan_comes_back_as_it_is():
    assert np.isnan(clean(np.full((4, 4), np.nan), "road")).all()


def test_a_chain_is_its_filters_in_turn_each_with_its_own_options():
    first = restore(NOISY, "road", threshold=70, border="replicate")
    second = restore(first.picture, "median", size=5, border="replicate")
    chained = restore(NOISY, "road+median", threshold=70, size=5, border="replicate")
    assert_array_equal(chained.picture, second.picture)
    assert_array_equal(chained.flags, first.flags | second.flags)


def test_a_mask_goes_to_the_filters_of_a_chain_that_take_one():
    mask = np.eye(32, 40)
    expected = clean(clean(NOISY, "road"), "fill", mask=mask)
    assert_array_equal(clean(NOISY, "road+fill", mask=mask), expected)


def test_a_video_keeps_its_first_choice_and_its_full_width():
    dark = damage(scene(), "random", 0.2).picture.astype(np.uint16)
    cleaner = VideoCleaner(bits=12)
    cleaner.clean(dark)
    recipe = cleaner.recipe
    assert recipe.chain and recipe.bits == 12
    assert np.abs(cleaner.clean(dark * 16) / 16 - scene()).mean() < 3
    assert cleaner.recipe == recipe


@pytest.mark.parametrize(
    ("array", "arguments", "cause"),
    [
        (np.zeros(5), {}, "shape"),
        (np.zeros((0, 5)), {}, "at least 1x1"),
        (np.zeros((2, 2), complex), {}, "complex"),
        ([[1, 2], [3]], {}, "rows of one length"),
        (NOISY, {"filter": "road+"}, "no filter ''"),
        (NOISY, {"filter": None}, "no filter"),
        (NOISY, {"filter": "median+rank-gap", "threshold": 3}, "name the filter road"),
        (NOISY, {"threshold": 3}, "auto has no option threshold"),
        (NOISY, {"filter": "road", "treshold": 3}, "its options are threshold"),
        (NOISY, {"border": "wrap"}, "border must be"),
        (NOISY, {"engine": "gpu"}, "no engine"),
        (NOISY, {"bits": 12}, "lower bits"),
        (NOISY.astype("u2") * 16, {"bits": 10}, "raise bits to 12"),
        (NOISY, {"value_range": (3, 3)}, "lower first"),
        (NOISY, {"filter": "road", "mask": NOISY}, "takes no mask"),
        (NOISY, {"mask": NOISY.T}, "the picture's size, 40x32"),
        (noise((4, 4, 3)), {"bayer": True}, "one channel"),
    ],
)
def test_mistakes_are_named(array, arguments, cause):
    with pytest.raises(InputError, match=cause):
        clean(array, **arguments)


def test_cleaning_an_array_loads_no_codec_or_hardware_tool():
    script = "import sys, unspeck; unspeck.clean([[1, 2], [3, 4]]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"amaranth", "av", "PIL", "tifffile", "imagecodecs", "skimage"} & set(loaded)


@pytest.mark.parametrize("name", ["none", "median", "auto"])
def test_flags_can_be_written(name):
    flags = restore(NOISY, name).flags
    flags[0, 0] = True
    assert flags[0, 0] and not flags.all()


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_proof_that_no_float_is_wild_agrees_with_the_quartiles(seed, monkeypatch):
    random = np.random.default_rng(seed)
    samples = random.normal(5, 1, (40, 50)) * (random.random((40, 50)) < seed / 19)
    samples[3, 4] = 10 ** random.uniform(2, 5)
    quick = levels.own_range(samples)
    monkeypatch.setattr(levels, "_has_no_wild", lambda *_: False)
    assert quick == levels.own_range(samples)
