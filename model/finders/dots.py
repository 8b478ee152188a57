"""Hot pixels that demosaicing has spread into dots of one pure colour."""

import numpy as np

from ..exposure import noise
from ..exposure.peaks import peaks_in
from ..exposure.spots import DISTANCE, OFFSETS, Spots
from ..operators.windows import Plane

#: A dot is this many sigmas high, and this many levels. Demosaicing smooths the noise.
SIGMA, LEAST_HEIGHT = 12, 24
#: At most this share of its height is in the other channels, or two pixels from it.
LEAK = 0.25


def find_in_colour(picture: Plane) -> Plane:
    """A light in the scene shows in all channels, since the filters' bands overlap."""
    found = np.zeros(picture.shape[:2], bool)
    channels = list(np.moveaxis(picture, 2, 0)) if picture.shape[2:] == (3,) else []
    for index, plane in enumerate(channels):
        own = noise.measure([plane])
        for spots in peaks_in(plane, own, False, SIGMA, signs=(1,)):
            others = (each for n, each in enumerate(channels) if n != index)
            leaks = [abs(Spots(each, spots.places, own, False).peak) for each in others]
            leaks.append(np.sort(abs(spots.heights[:, DISTANCE == 2]), axis=1)[:, -3])
            is_dot = np.max(leaks, axis=0) < LEAK * spots.peak
            is_dot &= (spots.peak >= LEAST_HEIGHT) & (spots.texture < spots.peak / SIGMA)
            # Interpolation spreads it evenly, and impulse noise is not spread at all.
            near = spots.heights[:, DISTANCE == 1][:, [1, 3, 4, 6]]
            is_dot &= (np.ptp(near, axis=1) < LEAK * spots.peak) & (spots.mean_halo() > LEAK / 2)
            rows, columns = np.divmod(spots.places[is_dot], plane.shape[1])
            for y, x in OFFSETS[:, DISTANCE <= 1].T:
                found[
                    (rows + y).clip(0, len(found) - 1), (columns + x).clip(0, picture.shape[1] - 1)
                ] = True
    return found
