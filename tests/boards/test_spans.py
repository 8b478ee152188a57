"""Sending a picture in overlapping pieces changes no sample."""

import numpy as np
import pytest
from skimage import data

from unspeck import damage
from unspeck.boards.serial.transfer import span_from
from unspeck.model.registry import STILL_FILTERS


@pytest.mark.parametrize("reach", [1, 4, 9])
@pytest.mark.parametrize("length", [16, 17, 31, 32, 33, 100])
def test_a_span_from_anywhere_is_a_frame_that_a_core_takes(length, reach):
    for start in range(length):
        sent, kept = span_from(start, length, 32, reach)
        assert 0 <= sent.start <= sent.stop - 16 and sent.stop <= min(length, sent.start + 32)
        assert start == kept.start < kept.stop
        assert sent.start <= max(start - reach, 0) and sent.stop >= min(kept.stop + reach, length)


@pytest.mark.parametrize("name", STILL_FILTERS)
def test_no_filter_sees_further_sideways_than_its_reach(name):
    filter = STILL_FILTERS[name]
    settings = filter.estimated(filter.settings(8, {}), None)
    reach, picture = filter.vertical_radius(settings), data.camera()[100:220, 150:300].copy()
    for rows, kind, density in ((0, "random", 0.5), (30, "salt", 0.8), (60, "blotches", 0.01)):
        picture[rows : rows + 30] = damage(picture[rows : rows + 30], kind, density).picture
    picture[100:102, 20:70] = picture[110, 50:140] = 250
    whole = filter.apply(picture, **settings).picture
    for start in range(0, 150, 7):
        span = span_from(start, 150, max(2 * reach + 7, 16), reach)
        piece = filter.apply(picture[:, span.sent], **settings).picture
        np.testing.assert_array_equal(piece[:, span.kept_of_sent], whole[:, span.kept])
