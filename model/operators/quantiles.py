"""NumPy's median and quantile, several times quicker: it vectorises only sorts and single ranks."""

from typing import Any

import numpy as np

from .windows import Plane


def quantile(values: Plane, share: float) -> Any:
    """As `np.quantile`, for floats with no NaN."""
    rank, part = divmod(share * (values.size - 1), 1)
    parted = np.partition(values, int(rank), axis=None)
    low = parted[int(rank)]
    if not part:
        return low
    high = parted[int(rank) + 1 :].min()
    return low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part)


def medians(rows: Plane) -> Plane:
    """As `np.median` along the last axis, for values with no NaN whose sums do not overflow."""
    ordered, length = np.sort(np.ascontiguousarray(rows)), rows.shape[-1]
    return np.asarray((ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2)
