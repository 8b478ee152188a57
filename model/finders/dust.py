"""Dust as a scanner sees it: opaque, so flat and nearly black or white, with a narrow soft rim."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..diagnosis.artwork import is_drawn
from ..operators.windows import Plane

#: The side of the window that no speck fills, and how far around a speck is looked at.
WINDOW, MARGIN = 15, 5
#: A speck stands this share of the picture's range from its surroundings.
CONTRAST = 0.25
#: Its area a quarter of the way up, over that at three quarters. A star's is 4.8.
MOST_SPREAD = 3.2
LEAST_CORE = 5
#: A dusty picture has this many specks, and its shading spans this share of its range.
FEWEST, SHADING = 4, 0.15


class Blob(NamedTuple):
    box: tuple[slice, slice]
    #: The blob with its rim, inside `box`.
    cover: Plane
    is_opaque: bool
    #: Whether its surroundings are even, so that it is no part of something else.
    is_alone: bool


def find(plane: Plane) -> Plane:
    found = np.zeros(plane.shape, bool)
    for blob in blobs(plane):
        if blob.is_opaque and blob.is_alone:
            found[blob.box] |= blob.cover
    return found


def blobs(plane: Plane) -> Iterator[Blob]:
    """The small, roundish things that stand out, light and dark."""
    from scipy import ndimage  # slow to import

    least, most = int(plane.min()), int(plane.max())
    for light in (plane - least, most - plane):
        heights = ndimage.white_tophat(light, WINDOW)
        labels, _ = ndimage.label(heights > max(CONTRAST * (most - least), 24))
        for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
            short, long = sorted(each.stop - each.start for each in (rows, columns))
            if short > 2 and long < min(WINDOW, 2 * short + 2):
                box = _grown(rows), _grown(columns)
                yield _judged(
                    box, light[box].astype(np.float32), labels[box] == number, most - least
                )


def _grown(span: slice) -> slice:
    return slice(max(span.start - MARGIN, 0), span.stop + MARGIN)


def _judged(box: tuple[slice, slice], light: Plane, body: Plane, top: int) -> Blob:
    from scipy import ndimage

    distance = ndimage.distance_transform_edt(~body)
    ring, near = light[(distance > 2.5) & (distance <= MARGIN)], distance <= 2.5
    if ring.size < 8:
        return Blob(box, body, False, False)
    low, ground, high = np.quantile(ring, (0.05, 0.5, 0.95))
    peak = np.quantile(light[body], 0.9)
    shares = (light - ground) / max(peak - ground, 1)
    foot, core = (np.count_nonzero(near & (shares > share)) for share in (0.25, 0.75))
    opaque = core >= LEAST_CORE and foot <= MOST_SPREAD * core and peak > 0.85 * top
    cover = ndimage.binary_dilation(near & (shares > 0.25), np.ones((3, 3)))
    return Blob(box, cover, bool(opaque), bool(high - low < 0.3 * (peak - ground)))


def is_dusty(tiles: Sequence[Plane]) -> bool:
    """Whether most small things that stand alone are opaque, on a picture and not an empty field.

    Saturated stars and beads are flat-topped too, but lie among rounded ones or on a flat ground.
    """
    opaque = others = 0
    for tile in tiles:
        low, high = np.quantile(tile, (0.1, 0.9))
        if high - low < SHADING * np.ptp(tile) or is_drawn([tile], 0):
            continue
        alone = [blob for blob in blobs(tile) if blob.is_alone]
        places = np.array([[s.start for s in blob.box] for blob in alone if blob.is_opaque])
        scattered = len(places) < FEWEST or _are_scattered(places, tile.size)
        opaque += len(places) * scattered
        others += len(alone) - len(places) * scattered
    return opaque >= max(FEWEST * len(tiles) ** 0.5, 2 * others)


def _are_scattered(places: Plane, area: int) -> bool:
    """Whether places are about as far apart as chance puts them. Spots on a wing are not."""
    from scipy.spatial import KDTree

    nearest = KDTree(places).query(places, 2)[0][:, 1]
    return bool(np.median(nearest) > 0.3 * np.sqrt(area / len(places)))
