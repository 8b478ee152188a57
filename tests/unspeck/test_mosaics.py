"""`sensor` on any mosaic, on deep and companded samples, and at its smallest."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

import unspeck
from unspeck.files import read_defects
from unspeck.hw import CoreConfig
from unspeck.model.damage.mosaic import tiled_exposure, wide_exposure
from unspeck.model.sensor.mosaic import Mosaic

PHOTOGRAPH = data.chelsea()[40:232, 100:356]


def with_hot_pixels(clean, bits):
    return unspeck.damage(clean, "hot-pixels", 0.002, 0, bits=bits).picture


def exposure(mosaic):
    clean = tiled_exposure(PHOTOGRAPH, Mosaic.named(mosaic).rows)
    return clean, with_hot_pixels(clean, 12)


def left(clean, damaged, result):
    before, after = (np.sum((each**0.5 - clean**0.5) ** 2) for each in (damaged, result))
    return after / before


@pytest.mark.parametrize("stages", [0, 1, 4])
@pytest.mark.parametrize("mosaic", ["quad-bayer", "rgb-ir", "rccb", "polarised", "RGB/GBR/BRG"])
def test_hot_pixels_go_and_the_colours_stay(mosaic, stages):
    clean, damaged = exposure(mosaic)
    result = unspeck.clean(damaged, "sensor", mosaic=mosaic, bits=12, stages=stages)
    assert left(clean, damaged, result) < (0.05 if stages == 4 else 0.15)
    assert np.mean((result != clean)[clean == damaged]) < 5e-4


@pytest.mark.parametrize("stages", [0, 2])
def test_a_phase_is_the_same_as_the_pattern_moved(stages):
    _, damaged = exposure("rgb-ir")
    cropped, options = damaged[1:, 2:], {"bits": 12, "stages": stages}
    assert_array_equal(
        unspeck.clean(cropped, "sensor", mosaic="rgb-ir", phase=6, **options),
        unspeck.clean(cropped, "sensor", mosaic="gigi/bgrg/gigi/rgbg", **options),
    )


@pytest.mark.parametrize("stages", [0, 1, 3])
def test_strips_and_machine_code_give_the_same_bits(stages, monkeypatch):
    _, damaged = exposure("RGB/GBR/BRG")
    options = {"mosaic": "RGB/GBR/BRG", "bits": 20, "stages": stages, "mask": damaged % 97 == 0}
    whole = unspeck.clean(damaged := damaged.astype("u4") << 8, "sensor", **options)
    monkeypatch.setattr("unspeck.model.filter.STRIP_SAMPLES", 1 << 12)
    for wish in ("never", "always"):
        monkeypatch.setenv("UNSPECK_COMPILE", wish)
        assert_array_equal(unspeck.clean(damaged, "sensor", **options), whole)


@pytest.mark.parametrize("name", ["bayer", "RGGB", "gr/bg", "rccb", "RGRG/GBGB"])
def test_a_bayer_layout_is_bayer_for_every_filter(name):
    assert CoreConfig.make("median", mosaic=name) == CoreConfig.make("median", bayer=True)
    assert_array_equal(
        unspeck.clean(PHOTOGRAPH[..., 0], "median", mosaic=name),
        unspeck.clean(PHOTOGRAPH[..., 0], "median", bayer=True),
    )


@pytest.mark.parametrize(
    ("filter", "options", "cause"),
    [
        ("sensor", {"mosaic": "RGGBR/RGGBR"}, "up to 4 rows"),
        ("sensor", {"mosaic": "RG/G"}, "up to 4 rows"),
        ("sensor", {"mosaic": "GG/GG"}, "up to 4 rows"),
        ("sensor", {"phase": 1}, "give mosaic"),
        ("sensor", {"detect": False}, "give stages 0"),
        ("sensor", {"stages": 0, "learn": 8}, "1 stage or more"),
        ("sensor", {"bits": 25}, "8 to 24"),
        ("median", {"bits": 20}, "8 to 16"),
        ("sensor+median", {"mosaic": "rgb-ir"}, "only sensor"),
    ],
)
def test_what_cannot_be_done_is_refused(filter, options, cause):
    with pytest.raises(unspeck.InputError, match=cause):
        unspeck.clean(np.zeros((16, 16), "u4"), filter, **options)


@pytest.mark.parametrize("words", [(), ("--filter", "sensor")])
def test_a_dng_gives_its_own_pattern(command, words):
    clean, damaged = exposure("quad-bayer")
    pattern = bytes([0, 0, 1, 1] * 2 + [1, 1, 2, 2] * 2)
    tags = [(50706, "B", 4, b"\1\4\0\0"), (33421, "H", 2, (4, 4)), (33422, "B", 16, pattern)]
    tifffile.imwrite("in.dng", damaged, photometric="cfa", extratags=tags)
    command.clean("in.dng", "out.dng", "--bits", "12", *words)
    assert "--mosaic quad-bayer" in command.out
    assert left(clean, damaged, tifffile.imread("out.dng")) < 0.05


@pytest.mark.parametrize(("bits", "dtype"), [(20, "u4"), (24, "u4"), (24, "i4")])
def test_deep_samples_that_are_not_corrected_keep_every_bit(bits, dtype):
    clean = wide_exposure(PHOTOGRAPH, bits)
    damaged = clean.copy()
    damaged[5::23, 7::31] += 1 << bits - 3
    result = unspeck.clean(damaged.astype(dtype), "sensor", bayer=True, bits=bits)
    assert result.dtype == dtype and left(clean, damaged, result) < 0.01
    assert np.mean((result != clean)[clean == damaged]) < 5e-4


def test_companded_samples_need_no_curve():
    clean = wide_exposure(PHOTOGRAPH, 20, companded=True)
    result = unspeck.clean(damaged := with_hot_pixels(clean, 12), "sensor", bayer=True, bits=12)
    assert left(clean, damaged, result) < 0.3
    assert np.mean((result != clean)[clean == damaged]) < 5e-4


@pytest.mark.parametrize("stages", [0, 1, 2, 4])
@pytest.mark.parametrize("mosaic", ["none", "bayer", "quad-bayer"])
def test_a_listed_column_is_filled_as_well_as_by_its_two_neighbours(mosaic, stages):
    rows = ("G",) if mosaic == "none" else Mosaic.named(mosaic).rows
    clean, mask = tiled_exposure(PHOTOGRAPH, rows), np.zeros(PHOTOGRAPH.shape[:2], bool)
    mask[:, 20:240:20] = True
    result = unspeck.clean(
        clean | 4095 * mask.astype("u2"), "sensor", mask=mask, mosaic=mosaic, bits=12, stages=stages
    )
    sides = {"none": (1, -1), "bayer": (2, -2), "quad-bayer": (3, -1)}[mosaic]
    mean = sum(np.roll(clean, n, 1) for n in sides) >> 1
    ours, theirs = (np.sum((each - clean.astype(int))[mask] ** 2) for each in (result, mean))
    assert ours <= theirs


def test_with_no_detection_only_the_list_is_filled():
    _, damaged = exposure("bayer")
    mask = np.zeros(damaged.shape, bool)
    mask[40], mask[:, 70] = True, True
    options = {"stages": 0, "detect": False, "bayer": True, "bits": 12, "mask": mask}
    result = unspeck.clean(damaged | 4095 * mask.astype("u2"), "sensor", **options)
    assert_array_equal(result[~mask], damaged[~mask])
    assert result[40, 70] == damaged[38, 68]


def test_a_list_takes_repeating_patterns(tmp_path):
    path, wanted = tmp_path / "focus.csv", np.zeros((40, 64), bool)
    path.write_text("x,y\n8-56/16,3-39/8\n2 - 9/1,5\n60-62/2,all\n")
    wanted[3::8, 8:57:16] = wanted[5, 2:10] = wanted[:, 60:63:2] = True
    assert_array_equal((listed := read_defects(path)).mask((40, 64)), wanted)
    with pytest.raises(unspeck.InputError, match="line 2: y = 35 is outside"):
        listed.mask((30, 64))
    with pytest.raises(unspeck.InputError, match="add --defect-patterns"):
        CoreConfig.make("sensor", defect_table=8, defects=listed.defects)
    config = CoreConfig.make("sensor", defect_table=8, defects=listed.defects, defect_patterns=True)
    assert 0xFE000803 in config.defects


@pytest.mark.parametrize("mosaic", ["quad-bayer", "rgb-ir"])
def test_stars_stay(mosaic):
    random, sky = np.random.default_rng(0), np.zeros((192, 256))
    sky[random.integers(192, size=80), random.integers(256, size=80)] = random.uniform(1, 9, 80)
    light = (ndimage.gaussian_filter(sky, 0.8) + 0.01).clip(0, 1) ** (1 / 2.2)
    clean = tiled_exposure(np.dstack([255 * light] * 3), Mosaic.named(mosaic).rows)
    assert np.count_nonzero(unspeck.clean(clean, "sensor", mosaic=mosaic, bits=12) != clean) <= 2
