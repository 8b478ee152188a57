"""Picture quality on Lena, against figures from a separate implementation of the same readings."""

import numpy as np
import pytest

from unspeck import FILTERS, damage
from unspeck.files import read_picture
from unspeck.model.measures.metrics import psnr

# PSNR at 10%, 20% and so on, each the mean of ten draws.
ROWS = [
    ("median", "random", {}, [33.89, 31.56, 28.21, 24.68, 21.56, 18.93, 16.78, 15.00, 13.54]),
    ("road", "random", {}, [30.06, 29.02, 28.01, 27.00, 25.88, 24.57, 22.25, 17.89, 13.52]),
    ("directional", "random", {"passes": 1}, [36.33, 30.74, 26.06, 22.22, 19.08, 16.51]),
    ("directional", "random", {"passes": 2}, [35.57, 33.85, 31.89, 29.15, 25.49, 21.53]),
    ("directional", "random", {"passes": 4}, [31.93, 31.51, 30.95, 30.23, 29.00, 26.63]),
    ("rank-gap", "salt", {}, [40.16, 36.56, 33.92, 31.83, 29.82, 27.30, 23.94, 19.95, 15.85]),
    ("median-mean", "salt", {}, [29.29, 26.35, 23.26, 19.76, 16.33, 13.30, 10.72, 8.60, 6.92]),
    ("expanding", "salt", {}, [42.99, 39.25, 36.76, 34.81, 33.11, 31.40, 29.56, 26.67, 17.13]),
]


@pytest.mark.parametrize(
    ("name", "kind", "options", "expected"), ROWS, ids=[f"{row[0]} {row[2]}" for row in ROWS]
)
@pytest.mark.sweep
def test_psnr_over_ten_seeds(data, name, kind, options, expected):
    lena = read_picture(data / "classic/lena.png").samples

    def measured(density, seed):
        damaged = damage(lena, kind, density, seed).picture
        return psnr(lena, FILTERS[name].apply(damaged, **options).picture)

    densities = np.arange(1, len(expected) + 1) / 10
    means = [np.mean([measured(density, seed) for seed in range(10)]) for density in densities]
    assert means == pytest.approx(expected, abs=0.3)
