"""Connected components of sparse samples, and quick quantiles."""

from typing import Any, NamedTuple

import numpy as np

from unspeck.model.operators.windows import Plane


class Clusters(NamedTuple):
    """For each sample, the number of its cluster."""

    labels: Plane
    total: int

    @classmethod
    def of(cls, places: Plane, width: int, reach: int = 1) -> "Clusters":
        """`places` are flat indices in order. Samples up to `reach` apart touch."""
        from scipy.sparse import coo_array, csgraph  # slow to import

        keys, pairs = places + places // width * reach, [np.zeros((2, 0), np.intp)]
        for y, x in np.ndindex(reach + 1, 2 * reach + 1) if keys.size else ():
            if (step := y * (width + reach) + x - reach) > 0:
                other = np.searchsorted(keys, keys + step).clip(max=len(keys) - 1)
                own = np.flatnonzero(keys[other] == keys + step)
                pairs.append(np.array([own, other[own]]))
        own, other = np.hstack(pairs)
        links = coo_array((np.ones(len(own), bool), (own, other)), (len(keys),) * 2)
        total, labels = csgraph.connected_components(links, directed=False)
        return cls(labels, total)

    def sum(self, values: Plane | None = None) -> Plane:
        """For each sample, the sum over its cluster; with no values, the cluster's size."""
        return np.bincount(self.labels, values, self.total)[self.labels]

    def max(self, values: Plane) -> Plane:
        greatest = np.full(self.total, -np.inf)
        np.maximum.at(greatest, self.labels, values.astype(np.float64))
        return np.asarray(greatest[self.labels])

    def length(self, places: Plane, width: int) -> Plane:
        """The longer side of the box round each sample's cluster."""
        return np.maximum(*(self.max(at) + self.max(-at) + 1 for at in np.divmod(places, width)))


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
