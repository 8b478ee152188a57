"""Each baseline against its definition, applied to one window at a time."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from per_pixel import mean, middle
from skimage import data

from unspeck import FILTERS, damage
from unspeck.model.measures.baselines import BASELINES


def inner(window, size):
    margin = (7 - size) // 2
    return window[margin : 7 - margin, margin : 7 - margin].ravel().tolist()


def cwm(window, centre):
    return middle([*inner(window, 3), centre, centre])


def acwm(window, centre):
    samples = inner(window, 3)
    median = middle(samples)
    deviation = middle([abs(sample - median) for sample in samples])
    for weight, threshold in {1: 40, 3: 25, 5: 10, 7: 5}.items():
        if abs(middle(samples + [centre] * (weight - 1)) - centre) > 3 * deviation / 10 + threshold:
            return median
    return centre


def amf(window, centre):
    for size in (3, 5, 7):
        samples = inner(window, size)
        if min(samples) < middle(samples) < max(samples):
            return centre if min(samples) < centre < max(samples) else middle(samples)
    return middle(samples)


def dbcwmf(window, centre):
    for size in (1, 3, 5, 7):
        if good := [sample for sample in inner(window, size) if 0 < sample < 255]:
            return middle(good)
    return mean(inner(window, 7))


@pytest.mark.parametrize(("kind", "density"), [("random", 0.3), ("salt", 0.3), ("salt", 0.97)])
@pytest.mark.parametrize("definition", [cwm, acwm, amf, dbcwmf])
def test_baseline_follows_its_definition(definition, kind, density):
    picture = damage(data.camera()[140:164, 250:274], kind, density).picture
    windows = sliding_window_view(np.pad(picture, 3, "reflect"), (7, 7))
    expected = [[definition(window, int(window[3, 3])) for window in row] for row in windows]
    np.testing.assert_array_equal(BASELINES[definition.__name__].apply(picture).picture, expected)


def test_baselines_are_not_offered_as_cores():
    assert not BASELINES.keys() & FILTERS.keys()
