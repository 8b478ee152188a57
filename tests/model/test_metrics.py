import math
import subprocess
import sys

import numpy as np
import pytest
from skimage import data, metrics

from unspeck import InputError, damage, score
from unspeck.model.measures.metrics import psnr

CLEAN = data.camera()[100:140, 200:250]
NOISY = damage(CLEAN, "random").picture


def test_measures_worked_by_hand():
    clean, restored, damaged = np.array(
        [[[0, 10, 20, 30]], [[3, 10, 20, 26]], [[0, 20, 20, 30]]], np.uint8
    )
    assert score(clean, restored, damaged=damaged) == pytest.approx(
        {
            "mse": 25 / 4,
            "mae": 7 / 4,
            "psnr": 20 * math.log10(255 / 2.5),
            "ssim": None,
            "iqi": None,
            "ber": 3 / 32,
            "correlation": 395 / math.sqrt(500 * 314.75),
            "damaged_psnr": 20 * math.log10(255 / 5),
            "ief": 4,
        }
    )


def test_colour_agrees_with_scikit_image():
    clean = data.astronaut()[:40, :50]
    noisy = damage(clean, "salt").picture
    scores = score(clean, noisy)
    assert scores["psnr"] == psnr(clean, noisy)
    assert scores["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(clean, noisy))
    assert scores["ssim"] == pytest.approx(
        metrics.structural_similarity(clean, noisy, channel_axis=2)
    )
    assert scores["correlation"] == pytest.approx(np.corrcoef(clean.ravel(), noisy.ravel())[0, 1])
    each = [score(clean[..., n], noisy[..., n])["iqi"] for n in range(3)]
    assert scores["iqi"] == pytest.approx(np.mean(each))


def test_iqi_is_correlation_times_luminance_times_contrast():
    qualities = []
    for row, column in np.ndindex(33, 43):
        x, y = (p[row : row + 8, column : column + 8].ravel() * 1.0 for p in (CLEAN, NOISY))
        luminance = 2 * x.mean() * y.mean() / (x.mean() ** 2 + y.mean() ** 2)
        contrast = 2 * x.std() * y.std() / (x.var() + y.var())
        qualities.append(np.corrcoef(x, y)[0, 1] * luminance * contrast)
    assert score(CLEAN, NOISY)["iqi"] == pytest.approx(np.mean(qualities))


@pytest.mark.parametrize(("a", "b", "iqi"), [(0, 0, 1), (9, 9, 1), (10, 20, 0.8), (0, 20, 0)])
def test_flat_pictures(a, b, iqi):
    scores = score(np.full((9, 9), a, np.uint8), np.full((9, 9), b, np.uint8))
    assert (scores["iqi"], scores["correlation"]) == (pytest.approx(iqi), None)


def test_identical_pictures():
    perfect = {"mse": 0, "mae": 0, "psnr": math.inf, "ssim": 1, "iqi": 1, "ber": 0}
    assert score(CLEAN, CLEAN) == pytest.approx({**perfect, "correlation": 1})
    assert score(CLEAN, CLEAN, damaged=NOISY)["ief"] == math.inf
    assert score(CLEAN, CLEAN, damaged=CLEAN)["ief"] is None


def test_sixteen_bits_score_as_eight():
    shallow, deep = score(CLEAN, NOISY), score(CLEAN * np.uint16(257), NOISY * np.uint16(257))
    for name in ("psnr", "ssim", "iqi", "ber", "correlation"):
        assert deep[name] == pytest.approx(shallow[name], rel=1e-9)


def test_bits_set_the_peak():
    black = np.zeros((2, 2), np.uint16)
    scores = score(black, black + 1023, bits=10)
    assert (scores["psnr"], scores["ber"]) == (0, 1)


def test_detections():
    clean = np.zeros((1, 6), np.uint8)
    damaged, restored = np.array([[[9, 9, 0, 0, 0, 0]], [[0, 9, 1, 1, 1, 0]]], np.uint8)
    by_change = score(clean, restored, damaged=damaged, true_mask=damaged)
    expected = {"hits": 2, "missed": 1, "false_detections": 3}
    assert (
        by_change.items() >= {**expected, "missed_rate": 0.5, "false_detection_rate": 0.75}.items()
    )
    by_flag = score(clean, restored, true_mask=damaged, flags=[[1, 1, 0, 0, 0, 1]])
    assert (by_flag["missed"], by_flag["false_detections"]) == (0, 1)
    assert score(clean, clean, true_mask=clean, flags=clean)["missed_rate"] is None
    assert score(clean, clean, true_mask=~clean, flags=clean)["false_detection_rate"] is None


def test_a_mask_of_pixels_covers_every_channel():
    colour = np.zeros((2, 4, 3), np.uint8)
    assert score(colour, colour, damaged=colour, true_mask=np.eye(2, 4))["missed"] == 6


@pytest.mark.parametrize(
    ("restored", "keywords", "message"),
    [
        (CLEAN[1:], {}, "restored picture is 50x39 uint8 but the clean picture is 50x40 uint8"),
        (np.dstack([CLEAN] * 3), {}, "50x40 3-channel uint8"),
        (CLEAN.astype(np.uint16), {}, "50x40 uint16"),
        (CLEAN / 255, {}, "holds float64"),
        (CLEAN, {"damaged": CLEAN.T}, "damaged picture is 40x50"),
        (CLEAN, {"bits": 4}, "too much for 4 bits"),
        (CLEAN, {"true_mask": CLEAN}, "needs the damaged picture or the flags"),
        (CLEAN, {"flags": CLEAN}, "against a true mask"),
        (CLEAN, {"true_mask": CLEAN.T, "flags": CLEAN}, "true mask must have"),
    ],
)
def test_mistakes_are_named(restored, keywords, message):
    with pytest.raises(InputError, match=message):
        score(CLEAN, restored, **keywords)


def test_importing_the_package_leaves_scikit_image_out():
    code = "import sys, unspeck; sys.exit('skimage' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
