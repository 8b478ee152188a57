import numpy as np
import pytest
import tifffile
from clean_scenes import unseen
from PIL import Image, ImageDraw, ImageFont
from planning import picked, plan_of
from scipy import ndimage
from skimage import data as photographs

from bench.sensor import advised
from unspeck import InputError, clean, damage

CLEAN = photographs.astronaut()[:256, 100:356, 1]


def damaged(*kinds, picture=CLEAN):
    for seed, (kind, density) in enumerate(kinds):
        picture = damage(picture, kind, density, seed).picture
    return picture


@pytest.mark.parametrize("name", ["camera", "chelsea", "coins", "grass", "page", "text"])
def test_a_clean_photograph_needs_nothing(name):
    assert picked(getattr(photographs, name)()) == "none"


def test_grain_and_print_are_not_damage():
    grainy = np.random.default_rng(0).normal(CLEAN, 15).clip(0, 255).astype(np.uint8)
    image = Image.new("L", (200, 120), 255)
    ImageDraw.Draw(image).text(
        (2, 0), "Illicit lilies | 11 | ill\n" * 5, 0, ImageFont.load_default(22)
    )
    assert picked(grainy) == picked(np.asarray(image)) == "none"


@pytest.mark.parametrize(
    ("kinds", "filter", "left"),
    [
        ([("random", 0.001)], "impulse", None),
        ([("random", 0.6)], "impulse", None),
        ([("salt", 0.02)], "fill", None),
        ([("salt", 0.9)], "fill", None),
        ([("stripes", None)], "fill", None),
        ([("faint-scratches", None)], "none", "scratch"),
        ([("blotches", None)], "none", "scratch"),
        ([("scratches", None), ("random", 0.01)], "impulse", "impulse+scratch"),
        ([("blotches", None), ("salt", 0.1)], "fill", "fill+scratch"),
        ([("random", 0.1), ("salt", 0.1)], "fill+impulse", None),
    ],
)
def test_each_damage_gets_its_filters_or_a_suggestion(kinds, filter, left):
    plan = plan_of(damaged(*kinds))
    assert plan.recipe.filter == filter
    assert not left or any(f"try: --filter {left} " in line for line in plan.left)


@pytest.mark.parametrize("lean", [0.08, 0.15, 0.4])
@pytest.mark.parametrize("width", [1.5, 3])
def test_a_trail_seen_through_a_lens_is_not_a_scratch(lean, width):
    down, right = np.mgrid[:400, :800] / 4
    trail = ndimage.gaussian_filter(200.0 * (abs(down - 10 - lean * right) < width / 2), 2.4)
    night = np.random.default_rng(0).normal(40 + trail[::4, ::4], 2).astype(np.uint8)
    assert picked(night) == picked(night.T) == "none"


def test_dither_hairlines_and_small_patterns_are_not_damage():
    contrasty = Image.fromarray((2.0 * CLEAN - 100).clip(0, 255).astype(np.uint8))
    bilevel = np.asarray(contrasty.convert("1").convert("L"))
    colours = Image.fromarray(photographs.astronaut()[:200, 150:350]).convert("P").convert("RGB")
    crossed = np.where(np.eye(40, dtype=bool), np.uint8(0), np.arange(100, 140, dtype=np.uint8))
    tiled = np.kron(np.indices((8, 8)).sum(0) % 2, np.full((4, 4), 150)) + 50
    for picture in (bilevel, np.asarray(colours), crossed, tiled.astype(np.uint8)):
        assert picked(picture) == "none"


@pytest.mark.parametrize("density", [0.1, 0.5])
def test_salt_on_black_and_white_could_be_dither_and_is_left(density):
    page = np.where(ndimage.gaussian_filter(CLEAN, 3) > 100, np.uint8(255), np.uint8(0))
    salted = damage(page, "salt", density).picture
    assert picked(salted) == "none"
    assert (advised(salted, "dither") == clean(salted, "fill")).all()


def test_salt_in_one_band_is_not_random_and_is_left():
    picture = CLEAN.copy()
    picture[100:130] = damage(picture[100:130], "salt", 0.3).picture
    assert picked(picture) == "none"
    assert np.mean(abs(advised(picture, "salt") - CLEAN.astype(int))[100:130] > 60) < 0.01


def test_a_mask_alone_is_filled_and_the_extremes_are_kept():
    recipe = plan_of(CLEAN, mask=CLEAN == 100).recipe
    assert (recipe.filter, recipe.options) == ("fill", {"extremes": "keep"})


def test_twelve_bits_in_sixteen_run_at_twelve():
    truth = (CLEAN * 16.0 + np.random.default_rng(0).integers(16, size=CLEAN.shape)).astype("u2")
    recipe = plan_of(damage(truth, "salt", 0.1, bits=12).picture).recipe
    assert (recipe.filter, recipe.bits) == ("fill", 12)


def test_faint_hits_on_a_pedestal_are_found_beside_one_at_full_scale():
    frame = unseen()[60:316, 130:386, 1].astype(np.uint16) + 30_000
    hit = frame.copy()
    hit[5::20, 5::20] += 400
    hit[100, 100] = 65_535
    assert np.mean(abs(clean(hit) - frame.astype(int))[hit != frame] < 40) > 0.95


def test_salt_at_other_values_names_them():
    plan = plan_of(damaged(("salt", 0.2), picture=CLEAN.clip(20, 230)).clip(16, 235))
    assert (plan.recipe.filter, plan.recipe.options) == ("fill", {"low": 16, "high": 235})


def test_a_colour_mosaic_is_judged_by_its_phases():
    mosaic = np.repeat(np.repeat(CLEAN[:96, :96], 2, 0), 2, 1) // 2
    mosaic[::2, ::2] += 100
    assert picked(mosaic, bayer=True) == "none"


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 2, 3), (5, 5)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_tiny_flat_pictures_need_nothing(shape, dtype):
    assert picked(np.full(shape, 200, dtype)) == "none"


def test_a_picture_too_deep_for_its_bits_is_refused():
    with pytest.raises(InputError, match="raise bits to 11"):
        picked(np.full((4, 4), 2000, np.uint16), bits=10)


def test_real_detector_hits_go(data):
    def hits(frame):
        return np.count_nonzero(frame - ndimage.median_filter(frame, 3).astype(int) > 3000)

    frame = tifffile.imread(data / "real" / "neutron_edge.tif")
    assert hits(clean(frame)) < hits(frame) / 50


def test_real_star_trails_stay(data):
    night = np.asarray(Image.open(data / "real" / "camera_hotpixels.png"))[:200, :, :3]
    trails = night.min(axis=2) > 150
    assert trails.sum() > 300
    np.testing.assert_array_equal(clean(night)[trails], night[trails])
