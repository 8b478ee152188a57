"""Filling samples that hold no data, so that no filter sees them: NaN, infinite and masked ones."""

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane

AT_ONCE = 1 << 18


def fill_holes(samples: Plane, bayer: bool) -> tuple[Plane, Plane | None]:
    """A copy with its holes filled, and where they were; or the same array, and None.

    A plane with no data at all stays as it is.
    """
    holes, samples = np.ma.getmask(samples), np.asarray(samples)
    if samples.dtype.kind == "f":
        holes = holes | ~np.isfinite(samples)
    if not np.any(holes):
        return samples, None
    filled, holes = samples.copy(), np.array(holes)
    for plane, missing in zip(planes(filled, bayer), planes(holes, bayer)):
        if missing.all():
            missing[:] = False
        elif missing.any():
            plane[missing] = _grown_inwards(plane, missing)[missing]
    return filled, holes


def masked(picture: Plane, pixels: Plane) -> Plane:
    """A masked array in which these pixels, too, hold no data in any channel."""
    return np.ma.MaskedArray(picture, np.broadcast_to(pixels.T, picture.T.shape).T.copy())


def lone_holes(samples: Plane) -> Plane:
    """The NaN and infinite samples that have no other among their eight neighbours."""
    holes = ~np.isfinite(np.asarray(samples))
    if holes.any():
        padded = np.pad(holes, [(1, 1), (1, 1)] + [(0, 0)] * (holes.ndim - 2)).view(np.uint8)
        columns = padded[:-2] + padded[1:-1] + padded[2:]
        holes &= columns[:, :-2] + columns[:, 1:-1] + columns[:, 2:] == 1
    return holes


def kept_holes(picture: Plane, keep_nan: bool) -> Plane:
    """The samples that hold no data, and stay so: masked ones, and areas of NaN or infinity.

    A lone NaN or infinity is a bad sample, and stays only with `keep_nan`.
    """
    kept = np.ma.getmask(picture)
    if picture.dtype.kind == "f":
        holes = ~np.isfinite(np.asarray(picture))
        kept = kept | (holes if keep_nan else holes & ~lone_holes(picture))
    return np.asarray(kept)


def with_holes_back(result: Plane, picture: Plane, kept: Plane) -> Plane:
    """Put the picture's `kept` samples back into a result."""
    if np.any(kept):
        np.copyto(result, np.asarray(picture), where=kept)
    if isinstance(picture, np.ma.MaskedArray):
        return np.ma.MaskedArray(result, picture.mask.copy(), fill_value=picture.fill_value)
    return result


def _grown_inwards(plane: Plane, missing: Plane) -> Plane:
    """Ring by ring, each hole takes the lower median of the known samples among its eight."""
    known = plane.astype(np.promote_types(plane.dtype, np.float16), order="C")
    known[missing] = np.nan
    padded = np.pad(known, 1, constant_values=np.nan)
    flat, waiting, stride = padded.ravel(), np.pad(missing, 1).ravel(), padded.shape[1]
    steps = np.array([y * stride + x for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])
    ring = np.flatnonzero(waiting)
    while ring.size:
        parts = np.array_split(ring, -(-ring.size // AT_ONCE))
        found = [_median_of_known(flat[part[:, None] + steps]) for part in parts]
        done = [part[~np.isnan(values)] for part, values in zip(parts, found)]
        flat[ring] = np.concatenate(found)
        waiting[np.concatenate(done)] = False
        around = ((part[:, None] + steps).ravel() for part in done)
        ring = np.unique(np.concatenate([places[waiting[places]] for places in around]))
    return padded[1:-1, 1:-1]


def _median_of_known(neighbours: Plane) -> Plane:
    known = np.count_nonzero(~np.isnan(neighbours), axis=1)
    return np.sort(neighbours)[np.arange(len(known)), np.maximum(known - 1, 0) // 2]
