"""What `auto` must leave alone, and what it must say."""

import numpy as np
import pytest
import tifffile
from clean_scenes import KINDS, PATTERNS, clean_scene, mosaic, smooth, spots, text, unseen
from drawn_film import texture
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import data as photographs

from unspeck import InputError, VideoCleaner, clean, clean_frames, damage, restore
from unspeck.auto import decision
from unspeck.auto.evidence import Finding
from unspeck.model.measures.metrics import psnr
from unspeck.pipeline.job import Job
from unspeck.pipeline.journal import Journal
from unspeck.pipeline.recipe import Recipe

HOT = [10, 30, 110, 170, 180], [5, 145, 25, 45, 165]


def counts(light, seed=1):
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def with_hot_pixels(frame, value=16383):
    frame = frame.copy()
    frame[HOT] = value
    return frame


def through(command, picture, *flags, **tags):
    tifffile.imwrite("in.tif", picture, **tags)
    command.clean("in.tif", "out.tif", *flags)
    return tifffile.imread("out.tif")


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
@pytest.mark.slow
def test_clean_scenes_of_any_type_gain_offset_and_shape_stay(kind):
    for seed in range(24):
        scene = clean_scene(kind, seed)
        assert np.mean(clean(scene) != scene) < 0.0001, seed


@pytest.mark.parametrize("name", ["coffee", "astronaut", "rocket", "hubble_deep_field"])
def test_a_clean_photograph_stays(name):
    picture = getattr(photographs, name)()
    assert_array_equal(clean(picture), picture)


@pytest.mark.slow
def test_the_public_photographs_stay(data):
    paths = [
        path for each in ("set12", "classic", "train/photos") for path in data.glob(f"{each}/*")
    ]
    assert len(paths) > 30
    for path in paths:
        picture = np.asarray(Image.open(path))
        assert psnr(picture, clean(picture)) > 50, path.name


DAMAGED = {
    "few hot": with_hot_pixels(counts(smooth() * 2000)),
    "sparse counts": with_hot_pixels(counts(smooth()), 300),
    "many hot": damage(counts(smooth() * 4000), "hot-pixels", bits=12).picture,
    "noise": damage(unseen()[100:228, 150:278, 1], "random", 0.1).picture,
    "salt": damage(unseen()[100:228, 150:278, 1], "salt", 0.1).picture,
    "stripes": damage(unseen()[100:228, 150:278, 1], "stripes").picture,
}


@pytest.mark.parametrize("kind", DAMAGED)
def test_the_type_and_the_gain_change_no_result(kind):
    frame = DAMAGED[kind]
    wanted = clean(frame)
    assert (wanted != frame).any()
    for dtype, gain in (("f4", 1), (">i4", 1), ("u2", 3), ("f4", 1 / 255), ("f8", 3.7e9)):
        result = clean((frame.astype(float) * gain).astype(dtype))
        assert_array_equal(np.rint(result / gain), wanted, f"{dtype} times {gain}")


@pytest.mark.parametrize("kind", DAMAGED)
@pytest.mark.parametrize("offset", [-700, 1000, 1 << 20])
def test_an_offset_changes_no_mend_that_shows(kind, offset):
    frame = DAMAGED[kind].astype(np.int32)
    wanted = clean(frame)
    error, corrected = clean(frame + offset) - offset - wanted, wanted - frame
    assert np.sum(error**2.0) < 0.01 * np.sum(corrected**2.0)


@pytest.mark.parametrize("shift", [(0, 0), (1, 0), (1, 1)], ids=str)
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_bayer_mosaic_is_recognised(command, shift, dtype):
    truth = counts(mosaic(smooth() * 8000, "bayer"))[shift[0] :, shift[1] :].astype(dtype)
    frame = with_hot_pixels(truth)
    result = through(command, frame)
    assert "--bayer" in command.out and "Bayer mosaic" in command.err
    assert (result != frame).sum() < 12 and abs(result[HOT] / truth[HOT] - 1).max() < 0.1
    through(command, frame, "--filter", "median")
    assert "add --bayer" in command.err


def test_a_mosaic_is_recognised_by_its_tags(command):
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    grey = with_hot_pixels(counts(smooth() * 8000))
    through(command, grey, photometric=32803, extratags=tags, metadata=None)
    assert "--bayer" in command.out


@pytest.mark.parametrize("pattern", sorted(PATTERNS.keys() - {"bayer"}))
@pytest.mark.parametrize("flags", [(), ("--bayer",)])
def test_other_mosaics_are_left_with_a_warning(command, pattern, flags):
    frame = with_hot_pixels(counts(mosaic(smooth() * 8000, pattern)))
    assert_array_equal(through(command, frame, *flags), frame)
    assert f"{pattern} " in command.err.lower()


@pytest.mark.parametrize("fwhm", [1.3, 1.5, 2.5])
@pytest.mark.parametrize("sky", [20, 1000])
def test_a_few_hot_pixels_license_no_change_to_stars(fwhm, sky):
    stars = spots(np.random.default_rng(0), (192, 192), 36, fwhm, (300, 20000))
    frame = with_hot_pixels(counts(stars + sky), 50000)
    result = clean(frame)
    in_stars = (stars > sky / 4) & (frame < 50000)
    clear_of_stars = ndimage.maximum_filter(stars, 5) < sky
    assert (result < 2 * sky + 100)[(frame == 50000) & clear_of_stars].all()
    assert_array_equal(result[in_stars], frame[in_stars])


@pytest.mark.parametrize(("share", "verdict"), [(0.0001, "changes too much"), (1, "follows the")])
def test_a_correction_that_takes_the_scene_is_dropped(command, monkeypatch, share, verdict):
    def overeager(survey):
        return Finding("are odd", "noise or print", survey.recipe.then("median"), True, share)

    monkeypatch.setattr(decision, "EVIDENCE", [overeager])
    page = np.pad(text(np.random.default_rng(0), (64, 64)), 64, "median")
    assert_array_equal(through(command, page, "--explain"), page)
    assert verdict in command.out and "noise or print; try: --filter median" in command.out


def test_a_scratch_does_not_license_the_loss_of_fine_detail(command):
    fur = texture(0.7)[:256, :256].clip(0, 255).astype(np.uint8)
    frame = fur.copy()
    frame[:, 100] = 255
    assert np.mean((through(command, frame) != fur)[:, :95]) < 0.01


@pytest.mark.parametrize("flags", [(), ("--filter", "median", "--skip-transparent")])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_the_colour_of_transparent_pixels_reaches_no_other(command, flags, dtype):
    results, top = [], np.iinfo(dtype).max
    for hidden in (0, top):
        frame = np.full((64, 64, 4), (hidden, 0, hidden, 0), dtype)
        seen = damage(unseen()[200:232, 200:232], "random", 0.1).picture
        frame[16:48, 16:48] = np.dstack([seen, np.full((32, 32), 255)]) * (top // 255)
        results.append(through(command, frame, *flags, photometric="rgb", extrasamples=[2]))
        assert_array_equal(results[-1][:16], frame[:16])
        assert (results[-1] != frame).any()
    assert_array_equal(*(each[16:48, 16:48] for each in results))
    through(command, frame, "--filter", "median", photometric="rgb", extrasamples=[2])
    assert "--skip-transparent" in command.err


@pytest.mark.parametrize("bad_share", [0, 0.2])
def test_an_inverted_mask_changes_nothing(command, bad_share):
    frame = with_hot_pixels(counts(smooth() * 8000))
    frame[np.random.default_rng(0).random(frame.shape) < bad_share] = 16383
    tifffile.imwrite("mask.tif", (frame != 16383).astype("u1"))
    assert_array_equal(through(command, frame, "--mask", "mask.tif"), frame)
    assert "invert it" in command.err
    through(command, frame, "--mask", "mask.tif", "--filter", "fill")
    assert "invert it" in command.err


def test_a_true_mask_of_most_pixels_is_used():
    truth = unseen()[100:228, 150:278, 1]
    frame, mask = damage(truth, "random", 0.7)
    assert psnr(truth, clean(frame, mask=mask)) > 24


@pytest.mark.parametrize(
    ("side", "flags"), [(14, ()), (15, ()), (38, ()), (4, ("sensor",)), (9, ("sensor",))]
)
def test_a_hole_is_filled_or_what_is_left_of_it_is_counted(command, side, flags):
    frame, mask = counts(smooth() * 8000), np.zeros((192, 192), "u1")
    mask[60 : 60 + side, 60 : 60 + side] = 1
    tifffile.imwrite("mask.tif", mask)
    result = through(
        command, frame * (1 - mask), "--mask", "mask.tif", "--filter", *flags or ["auto"]
    )
    left = (result == 0).sum()
    assert (left == 0) == (side in (4, 14)) == ("too deep" not in command.err)
    assert not left or f" {left} masked pixels" in command.err


@pytest.mark.parametrize("name", ["auto", "median", "sensor"])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_masked_array_keeps_its_mask_and_hides_what_is_under_it(name, dtype):
    frame, results = with_hot_pixels(counts(smooth() * 2000)).astype(dtype), []
    for sentinel in (-9999, 30000):
        frame[100:104, 100:130] = sentinel
        array = np.ma.masked_equal(frame, sentinel)
        result, flags = restore(array, name)
        assert_array_equal(result.mask, array.mask)
        assert (result.data[array.mask] == sentinel).all() and not flags[array.mask].any()
        assert result.fill_value == sentinel and result.max() < 2000
        results.append(result.compressed())
    assert_array_equal(*results)
    assert_array_equal(VideoCleaner(name).clean(array).mask, array.mask)
    assert all((each.mask == array.mask).all() for each in clean_frames([array] * 3, name))


def test_filled_nan_is_reported_and_a_flag_keeps_it(command):
    frame = with_hot_pixels(counts(smooth() * 2000)).astype("f4")
    frame[::2, 60:120:2] = np.nan
    assert np.isfinite(through(command, frame)).all()
    assert "2,880 were NaN" in command.out and "--keep-nan" in command.err
    kept = through(command, frame, "--keep-nan")
    assert_array_equal(np.isnan(kept), np.isnan(frame))
    assert np.nanmax(kept) < 2000 and "NaN" not in command.out + command.err


@pytest.mark.parametrize("name", ["none", "median", "auto"])
def test_every_run_says_how_many_samples_changed(command, name):
    stack = np.array([DAMAGED["salt"], DAMAGED["noise"]])
    changed = (through(command, stack, "--filter", name) != stack).sum()
    assert command.out.startswith(f"changed {changed:,} of 32,768 samples (")


@pytest.mark.parametrize("name", ["impulse", "road"])
def test_a_named_filter_on_dim_data_says_which_flags_make_it_work(command, name):
    frame = counts(np.full((192, 192), 500))
    frame[HOT] += 1000
    assert through(command, frame, "--filter", name)[HOT].min() > 1000
    cure = command.err.partition("; add ")[2].partition(",")[0].split()
    assert through(command, frame, "--filter", name, *cure)[HOT].max() < 600
    assert "warning" not in command.err


def test_the_new_settings_are_checked_and_count_in_a_batchs_record(tmp_path):
    with pytest.raises(InputError, match="choose from specks"):
        clean(DAMAGED["salt"], "fill", find="spots")
    with pytest.raises(InputError, match="use the filter fill"):
        clean(DAMAGED["salt"], "median", find="specks")
    journal, paths = Journal(tmp_path), {"input": tmp_path / "a", "output": tmp_path / "b"}
    journal.add(Job(**paths, recipe=Recipe()))
    assert Journal(tmp_path).has(Job(**paths, recipe=Recipe()))
    assert not Journal(tmp_path).has(Job(**paths, recipe=Recipe(keep_nan=True)))
