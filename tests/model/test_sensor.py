import numpy as np
import pytest
import tifffile
from planning import picked
from raw_frames import mosaic, slope, star_field
from scipy import ndimage
from skimage import data as photographs

from bench import sensor as benchmark
from bench.sensor import advised
from unspeck import FILTERS, clean, damage, restore, score
from unspeck.model import filter as filter_module
from unspeck.model.damage.mosaic import developed, exposed
from unspeck.model.sensor.arithmetic import log_code
from unspeck.model.sensor.datapath import COLOUR_ORDERS
from unspeck.model.sensor.view import Codes, code_bits

SENSOR = FILTERS["sensor"]
STAGES = (1, 2, 3, 4)
KINDS = pytest.mark.parametrize("bayer", [False, True], ids=["grey", "bayer"])


def measured(frame, bits=12, bayer=False, **given):
    return SENSOR.estimated(SENSOR.settings(bits, given), frame, bayer)


def sigmas_off(result, truth):
    return abs(result - truth.astype(float)) / np.sqrt(truth)


def test_the_log_code_counts_quarter_octaves():
    assert [log_code(n) for n in (0, 1, 2, 3, 4, 5, 7, 8, 15, 1024)] == [
        0,
        4,
        8,
        10,
        12,
        13,
        15,
        16,
        19,
        44,
    ]


@pytest.mark.parametrize("bits", range(8, 17))
@pytest.mark.parametrize("stages", [1, 4])
def test_a_code_gives_its_sample_back_to_within_a_step(bits, stages):
    coding, samples = Codes(bits, code_bits(bits, stages), 5), np.arange(5, 1 << bits)
    codes = coding.encode(samples)
    assert codes.max() < coding.known_bad
    step = 2 * np.sqrt(samples * 2.0**-coding.gain_bits)
    assert (abs(coding.decode(codes) - samples) <= 1.6 * step + 1).all()


@KINDS
@pytest.mark.parametrize("stages", STAGES)
def test_lone_defects_go_up_to_the_edges_and_corners(bayer, stages):
    truth = slope(bayer=bayer)
    frame, places = truth.copy(), np.ix_([0, 20, 41, 70, 95], [0, 17, 50, 81, 111])
    frame[places] = np.resize([4095, 0, 3000, 2500], (5, 5))
    result, flags = restore(frame, "sensor", bits=12, bayer=bayer, stages=stages)
    assert flags[places].all() and (result == frame)[~flags].all()
    assert sigmas_off(result, truth).max() < 7
    good = frame == truth
    assert flags[good].mean() < 0.006 and sigmas_off(result, truth)[good].max() < 4


@KINDS
@pytest.mark.parametrize("value", [4095, 0])
@pytest.mark.parametrize("size", [(1, 2), (2, 1), (2, 2), (3, 3), (2, 4), (4, 4)], ids=str)
def test_stuck_clusters_go(bayer, value, size):
    truth = slope(bayer=bayer)
    frame = truth.copy()
    for top, left in ((10, 10), (31, 60), (60, 33), (71, 91)):
        frame[top : top + size[0], left : left + size[1]] = value
    assert sigmas_off(clean(frame, "sensor", bits=12, bayer=bayer), truth).max() < 7


@KINDS
@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("lean", [0, 0.3, 1])
def test_tracks_from_edge_to_edge_go(bayer, width, lean):
    truth = slope((96, 128), bayer)
    y, x = np.indices(truth.shape)
    across = x - 14 - np.rint(lean * y)
    hit = (across >= 0) & (across < width)
    charge = np.random.default_rng(1).integers(1500, 2500, hit.shape)
    for turned in (np.asarray, np.transpose):
        frame = turned(truth + hit * charge).astype(np.uint16)
        left = sigmas_off(clean(frame, "sensor", bits=12, bayer=bayer), turned(truth)) > 7
        # The widest track, along a row or column, is very like a line in the scene.
        assert left.sum() <= hit.sum() * (0.1 if (width, lean) == (3, 0) else 0.02)


@pytest.mark.parametrize(
    ("fwhm", "hot"), [(1.5, False), *((fwhm, hot) for fwhm in (1.8, 2.2, 3, 4) for hot in (0, 1))]
)
def test_stars_keep_their_flux(fwhm, hot):
    frame, boxes = star_field(fwhm)
    if hot:
        frame[::20, ::20] = 30_000
    result = clean(frame, "sensor")
    kept = [(result[box] - 800.0).sum() / (frame[box] - 800.0).sum() for box in boxes]
    assert np.count_nonzero(abs(np.subtract(kept, 1)) > 0.01) <= 1
    assert result[::20, ::20].max() < 1100


def test_saturated_areas_and_the_corners_of_vivid_colour_stay():
    y, x = np.indices((96, 96))
    red, blue = (y % 2 == 0) & (x % 2 == 0), (y % 2 == 1) & (x % 2 == 1)
    light = np.full(y.shape, 150.0)
    light[10:31, 10:31] += 3000 * red[10:31, 10:31]
    light[51:70, 13:40] += 2500 * blue[51:70, 13:40]
    light[20:45, 55:80] = 9000
    frame = np.random.default_rng(0).poisson(light).clip(0, 4095).astype(np.uint16)
    result = clean(frame, "sensor", bits=12, bayer=True)
    assert sigmas_off(result, frame).max() < 2 and (result != frame).mean() < 0.0005
    assert (result[20:45, 55:80] == 4095).all()


@pytest.mark.parametrize("mean", [0.02, 0.5, 2, 12, 30])
def test_a_few_photons_are_not_hot_pixels(mean):
    counts = np.random.default_rng(0).poisson(mean, (192, 192)).astype(np.uint16)
    assert picked(counts) == "none"


@pytest.mark.parametrize("cfa", COLOUR_ORDERS)
def test_the_colour_order_is_found_and_matters(cfa):
    truth = mosaic(cfa)
    frame = damage(truth, "hot-pixels", 0.005, bits=12).picture
    assert measured(frame, bayer=True)["cfa"] == ("grbg" if cfa[0] == "g" else "rggb")
    wrong = COLOUR_ORDERS[COLOUR_ORDERS.index(cfa) ^ 1]
    right, other = (clean(frame, "sensor", bits=12, bayer=True, cfa=c) for c in (cfa, wrong))
    assert (
        benchmark.scores(truth, frame, right, 12)[0] > benchmark.scores(truth, frame, other, 12)[0]
    )


@pytest.mark.parametrize(("gain", "black"), [(0.25, 0), (1, 1000), (4, 256), (16, 4000)])
def test_the_noise_and_the_black_level_are_measured(gain, black):
    random, signal = np.random.default_rng(0), np.geomspace(100, 40_000, 600) * np.ones((200, 1))
    frame = (
        black + gain * random.poisson(signal / gain) + random.normal(0, 1, signal.shape)
    ).round()
    found = measured(damage(frame.astype(np.uint16), "hot-pixels").picture, 16)
    for level in (500, 30_000):
        signal = black + level - found["black"] + found["noise_floor"]
        variance = 2 ** (16 + (found["noise"] - 40) / 2) * signal
        assert variance == pytest.approx(gain * level, rel=0.35)


def test_eagerness_follows_the_share_of_defects_and_what_is_given_stays():
    truth = slope((200, 200))
    frames = [damage(truth, "hot-pixels", share, bits=12).picture for share in (0, 1 / 512, 1 / 64)]
    assert [measured(frame)["eagerness"] for frame in frames] == pytest.approx([0, 8, 11], abs=1)
    assert measured(frames[1], black=7, eagerness=2).items() >= {"black": 7, "eagerness": 2}.items()
    changed = [restore(frames[1], "sensor", bits=12, eagerness=n).flags.sum() for n in (0, 7, 14)]
    assert changed[0] < changed[1] < changed[2]


@KINDS
@pytest.mark.parametrize("stages", STAGES)
def test_known_defects_are_filled_whatever_they_hold(bayer, stages):
    truth, mask = slope(bayer=bayer), np.zeros((96, 112), bool)
    mask[30] = mask[:, 0] = mask[:, 61] = mask[60, 20] = mask[70:72, 90:92] = True
    options = measured(truth, bayer=bayer, stages=stages)
    dead, hot = (
        SENSOR.apply(np.where(mask, np.uint16(value), truth), bayer=bayer, mask=mask, **options)
        for value in (0, 3000)
    )
    np.testing.assert_array_equal(dead, hot)
    assert dead.flags[mask].all() and dead.flags[~mask].mean() < 0.003
    assert np.quantile(sigmas_off(dead.picture, truth)[mask], 0.98) < 5


@pytest.mark.parametrize("stages", STAGES)
def test_the_middle_of_a_large_mask_stays_as_it_is(stages):
    frame, mask = slope(), np.zeros((96, 112), bool)
    mask[20:60, 20:60] = True
    result = clean(frame, "sensor", bits=12, mask=mask, stages=stages)
    np.testing.assert_array_equal(result[30:50, 30:50], frame[30:50, 30:50])


@KINDS
@pytest.mark.parametrize("stages", STAGES)
def test_strips_give_the_result_of_the_whole(bayer, stages, monkeypatch):
    frame = damage(mosaic()[:, :37], "hot-pixels", 0.1, bits=12).picture
    options = measured(frame, bayer=bayer, stages=stages)
    whole = SENSOR.apply(frame, bayer=bayer, **options)
    monkeypatch.setattr(filter_module, "STRIP_SAMPLES", 37 * 65)
    np.testing.assert_array_equal(SENSOR.apply(frame, bayer=bayer, **options), whole)


@pytest.mark.parametrize("stages", [1, 4])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (3, 2), (3, 2, 3), (20, 21)])
def test_any_size_and_the_wildest_samples_stay_in_range(stages, shape):
    picture = np.random.default_rng(0).choice((0, 1, 1022, 1023), shape).astype(np.uint16)
    for bayer in {False, len(shape) == 2}:
        result = clean(picture, "sensor", bits=10, bayer=bayer, stages=stages, eagerness=15)
        assert result.shape == shape and result.max() <= 1023


@pytest.mark.parametrize("stages", STAGES)
@pytest.mark.parametrize("value", [0, 1, 40_000, 65_535])
def test_a_flat_picture_stays(stages, value):
    for bayer in (False, True):
        frame = np.full((20, 20), value, np.uint16)
        assert (clean(frame, "sensor", bayer=bayer, stages=stages) == value).all()


def test_auto_picks_it_for_a_sensors_damage_and_for_no_other():
    truth, deep = mosaic(), photographs.camera()[:256, 100:356] * np.uint16(16)
    assert picked(truth, bayer=True) == "none"
    assert picked(damage(truth, "hot-pixels", bits=12).picture, bayer=True) == "sensor"
    assert picked(damage(deep, "random", 0.1, bits=12).picture) == "impulse"
    assert picked(damage(deep, "salt", 0.1, bits=12).picture) == "fill"
    assert picked(damage(deep, "stripes", bits=12).picture) == "fill"


@pytest.mark.parametrize(
    ("group", "least"), [("bayer", 51), ("spots", 56.5), ("stars", 63), ("tracks", 56)]
)
@pytest.mark.slow
def test_auto_on_the_sensor_sets(data, group, least):
    found = []
    for case in benchmark.cases(data, group):
        found.append(case.score())
        assert found[-1][0] > case.score("none")[0]
        assert np.mean(case.restored(case.clean, "sensor") != case.clean) < 0.0002
    psnr, harm = np.mean(found, axis=0)
    assert psnr >= least - 0.4 and harm < 0.01  # it leaves the defects that are lost in the noise


def test_the_small_core_on_the_bayer_set(data):
    cases = benchmark.cases(data, "bayer")
    assert np.mean([case.score("sensor", stages=1)[0] for case in cases]) >= 46.5


def test_real_neutron_hits_go_and_the_edge_stays(data):
    frame = tifffile.imread(data / "real" / "neutron_edge.tif")
    result, smooth = clean(frame, "sensor"), ndimage.median_filter(frame, 3).astype(int)
    assert np.count_nonzero(result - smooth > 3000) < np.count_nonzero(frame - smooth > 3000) / 50
    edge = (smooth > 5000) & (smooth < 20_000) & (abs(frame - smooth) < 500)
    assert edge.sum() > 2000 and np.mean(abs(result - frame.astype(int))[edge] > 500) < 0.01


@pytest.mark.parametrize("name", ["camera", "text", "grass", "coins", "moon", "brick"])
def test_a_clean_photograph_in_a_deep_container_is_not_taken_for_a_damaged_sensor(name):
    picture = getattr(photographs, name)()[:256, :256]
    for deep in (picture * np.uint16(16), picture / 255):
        np.testing.assert_array_equal(clean(deep), deep)
        assert np.mean(clean(deep, "sensor") != deep) < 0.01


@pytest.mark.parametrize(("group", "least"), [("stars", 25), ("tracks", 19)])
def test_auto_still_mends_frames_whose_steps_are_as_large_as_their_noise(data, group, least):
    case = np.load(data / "sensor" / f"{group}-0.npz")
    truth, frame = (
        np.rint(case[n] / 2 ** (case["bits"] - 10)).clip(0, 1023) for n in ("clean", "damaged")
    )
    result = advised(frame.astype(np.uint16), "hot pixels")
    before, after = (np.mean((np.sqrt(each) - np.sqrt(truth)) ** 2) for each in (frame, result))
    assert 10 * np.log10(before / after) > least


@pytest.mark.parametrize("hot", [0, 0.004])
def test_a_mosaic_of_faint_galaxies_keeps_them(hot):
    sky = exposed(
        photographs.hubble_deep_field()[300:520, 380:600], bits=12, black=64, electrons=8000
    )
    frame = damage(sky, "hot-pixels", hot, 1, bits=12).picture if hot else sky
    cleaned = clean(frame, bits=12, bayer=True)
    assert score(*(developed(each, bits=12, black=64) for each in (sky, cleaned)))["psnr"] > 38
