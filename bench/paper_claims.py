"""The comparison that each paper makes, and the figures that it prints."""

from typing import NamedTuple

from unspeck import FILTERS
from unspeck.model.filter import Filter
from unspeck.model.measures.baselines import BASELINES


class Method(NamedTuple):
    name: str
    options: tuple[tuple[str, int], ...] = ()

    @property
    def filter(self) -> Filter:
        return {**FILTERS, **BASELINES}[self.name]

    def __str__(self) -> str:
        return " ".join([self.name, *(f"--{option} {value}" for option, value in self.options)])


class Comparison(NamedTuple):
    """`claims` holds the paper's figure at each percentage, by method and measure."""

    kind: str
    percentages: range
    methods: tuple[Method, ...]
    measures: tuple[str, ...]
    claims: dict[tuple[Method, str], tuple[float, ...]]


MEDIAN, ROAD, RANK_GAP, MEDIAN_MEAN, DIRECTIONAL, EXPANDING = PUBLISHED = tuple(
    map(Method, ("median", "road", "rank-gap", "median-mean", "directional", "expanding"))
)
CWM, ACWM, AMF, DBCWMF = map(Method, BASELINES)
ROAD_80 = Method("road", (("threshold", 80),))
ONE_PASS, FOUR_PASSES = (Method("directional", (("passes", count),)) for count in (1, 4))

# All are for Lena, except median-mean's, which are for a colour picture that is not named.
COMPARISONS = {
    "road": Comparison(
        "random",
        range(10, 100, 10),
        (MEDIAN, CWM, ACWM, AMF, ROAD, ROAD_80),
        ("psnr", "mae"),
        {
            (MEDIAN, "psnr"): (33.72, 31.56, 28.16, 24.8, 21.67, 18.98, 16.86, 15.08, 13.62),
            (CWM, "psnr"): (35.06, 30.49, 26.05, 22.34, 19.57, 17.38, 15.55, 14.09, 12.09),
            (ACWM, "psnr"): (36.04, 30.84, 26.81, 23.12, 20.05, 17.4, 15.45, 13.73, 12.35),
            (ROAD, "psnr"): (37.02, 33.15, 31.47, 29.53, 27.83, 24.71, 22.24, 18.81, 14.52),
            (MEDIAN, "mae"): (2.79, 3.39, 4.52, 6.57, 9.98, 15.28, 22.03, 30.24, 39.55),
            (ROAD, "mae"): (1.56, 2.01, 2.56, 3.38, 4.41, 7.21, 9.1, 15.38, 31.34),
        },
    ),
    "directional": Comparison(
        "random",
        range(10, 70, 10),
        (MEDIAN, CWM, ONE_PASS, DIRECTIONAL, FOUR_PASSES),
        ("psnr",),
        {
            (MEDIAN, "psnr"): (36.6, 32.5, 27.7, 23.5, 20, 17.4),
            (CWM, "psnr"): (38.01, 34.98, 33.1, 31.4, 28.2, 24.01),
            (DIRECTIONAL, "psnr"): (43.09, 38.02, 36.64, 34.12, 32.48, 30.64),
        },
    ),
    "rank-gap": Comparison(
        "salt",
        range(20, 80, 20),
        (MEDIAN, AMF, RANK_GAP),
        ("psnr", "mse"),
        {
            (MEDIAN, "psnr"): (29.44, 27.43, 24.24),
            (AMF, "psnr"): (32.33, 30.49, 26.66),
            (RANK_GAP, "psnr"): (39.25, 33.72, 30.41),
            (RANK_GAP, "mse"): (111.67, 188.63, 477.58),
        },
    ),
    "median-mean": Comparison(
        "salt",
        range(10, 60, 10),
        (Method("median", (("size", 5),)), MEDIAN_MEAN),
        ("psnr", "correlation"),
        {
            (MEDIAN_MEAN, "psnr"): (37.24, 36.56, 35.21, 35.05, 35.01),
            (MEDIAN_MEAN, "correlation"): (0.84, 0.81, 0.79, 0.78, 0.77),
        },
    ),
    "expanding": Comparison(
        "salt",
        range(10, 100, 10),
        (DBCWMF, EXPANDING),
        ("psnr", "ssim", "iqi", "ief", "ber"),
        {
            (DBCWMF, "psnr"): (41.17, 37.81, 38.78, 34.24, 32.95, 31.77, 30.76, 29.74, 28.45),
            (EXPANDING, "psnr"): (51.17, 47.85, 45.72, 44.22, 42.99, 41.92, 40.84, 39.5, 34.06),
            (EXPANDING, "ssim"): (0.996, 0.992, 0.986, 0.978, 0.968, 0.955, 0.933, 0.91, 0.829),
            (EXPANDING, "iqi"): (0.972, 0.94, 0.903, 0.861, 0.813, 0.756, 0.685, 0.668, 0.533),
            (EXPANDING, "ief"): (905, 836, 762, 715, 667, 620, 560, 467, 194),
        },
    ),
}
