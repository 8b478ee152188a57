"""Dust as a scanner sees it: opaque, so flat and nearly black or white, with a narrow soft rim."""

from functools import reduce
from itertools import product

import numpy as np

from unspeck.model.operators.windows import Plane, window

from .clusters import quantile

#: The side of the window that no speck fills, and how far around a speck is looked at.
WINDOW, MARGIN = 15, 5
#: A speck stands this share of the picture's range from its surroundings.
CONTRAST = 0.25
#: Its area a quarter of the way up, over that at three quarters. A star's is 4.8.
MAX_SPREAD = 3.2
MIN_CORE = 5


def find(plane: Plane) -> Plane:
    """The small, roundish and flat-topped spots on even surroundings, light and dark."""
    from scipy import ndimage  # slow to import

    found, least, most = np.zeros(plane.shape, bool), int(plane.min()), int(plane.max())
    for light in (plane - least, most - plane):
        heights = light - _opened(light)
        labels, _ = ndimage.label(heights > max(CONTRAST * (most - least), 24))
        for number, spans in enumerate(ndimage.find_objects(labels), 1):
            short, long = sorted(each.stop - each.start for each in spans)
            if short > 2 and long < min(WINDOW, 2 * short + 2):
                box = tuple(slice(max(n.start - MARGIN, 0), n.stop + MARGIN) for n in spans)
                body = labels[box] == number
                found[box] |= _cover(light[box].astype(np.float32), body, most - least)
    return found


def _opened(plane: Plane) -> Plane:
    """The morphological opening by a square of side `WINDOW`."""
    for pick, size in product((np.minimum, np.maximum), ((WINDOW, 1), (1, WINDOW))):
        plane = reduce(pick, window(plane, size, "replicate"))
    return plane


def _cover(light: Plane, body: Plane, top: int) -> Plane | bool:
    """A spot with its rim, if it is dust."""
    from scipy import ndimage

    if (peak := quantile(light[body], 0.9)) <= 0.85 * top:
        return False
    distance = ndimage.distance_transform_edt(~body)
    ring, near = light[(distance > 2.5) & (distance <= MARGIN)], distance <= 2.5
    if ring.size < 8:
        return False
    low, background, high = (np.float64(quantile(ring, share)) for share in (0.05, 0.5, 0.95))
    shares = (light - background) / max(peak - background, 1)
    foot, core = (np.count_nonzero(near & (shares > share)) for share in (0.25, 0.75))
    is_dust = MIN_CORE <= core >= foot / MAX_SPREAD and high - low < 0.3 * (peak - background)
    return bool(is_dust) and ndimage.binary_dilation(near & (shares > 0.25), np.ones((3, 3)))
