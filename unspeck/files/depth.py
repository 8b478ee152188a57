"""Samples of fewer than 8 bits, which are filtered at 8."""

import numpy as np

from unspeck.model.operators.windows import Plane


def stretch(stored: Plane, maxval: int | None) -> Plane:
    """Spread 0 to `maxval` over 8 bits, if it is narrower. `shrink` undoes this exactly."""
    if maxval is None or maxval >= 255:
        return stored
    table = (np.arange(maxval + 1) * 255 + maxval // 2) // maxval
    return table.astype(np.uint8)[stored.astype(np.uint8, copy=False)]


def shrink(samples: Plane, maxval: int | None) -> Plane:
    """The nearest values that a file with this `maxval` can store."""
    if maxval is None:
        return samples
    if maxval >= 255:
        return np.minimum(samples, maxval)
    return ((np.arange(256) * maxval + 127) // 255).astype(np.uint8)[samples]


def pack_rows(values: Plane, depth: int) -> Plane:
    """Pack each row at 1, 2, 4 or 8 bits a value, leftmost highest, padded to whole bytes."""
    per_byte = 8 // depth
    packed = np.zeros((len(values), -(-values.shape[1] // per_byte)), np.uint8)
    for place in range(per_byte):
        part = values[:, place::per_byte]
        packed[:, : part.shape[1]] |= part << (8 - depth * (place + 1))
    return packed
