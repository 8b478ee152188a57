"""What a frame says about its scene: how sharp its optics are, and how common its defects."""

import math
from statistics import NormalDist

import numpy as np

from ..windows import Plane

MOST_SHARPNESS, MOST_EAGERNESS = 7, 15
#: A defect counts towards the eagerness if it is this many sigmas high.
PLAIN = 4


def _detail(frames: list[Plane], bayer: bool, share: float) -> float:
    """The size that some share of the finest details stay under, as a multiple of the noise's."""
    step = 1 + bayer
    down = [frame[step:] - frame[:-step] for frame in frames]
    detail = np.concatenate([abs(each[:, step:] - each[:, :-step]).ravel() for each in down])
    # These are differences of four samples, so their sigma is 2.
    of_noise = NormalDist(sigma=2).inv_cdf((1 + share) / 2)
    return float(np.quantile(detail, share)) / of_noise if detail.size else math.inf


def sharpness_of(frames: list[Plane], bayer: bool) -> int:
    """Thirds of an octave by which the finest detail passes the noise. Samples are in sigmas."""
    return round(min(3 * math.log2(max(_detail(frames, bayer, 0.98), 1)), MOST_SHARPNESS))


def is_soft(frames: list[Plane], bayer: bool) -> bool:
    """Whether most of a frame has no fine detail. Its defects need not be mended first."""
    return _detail(frames, bayer, 0.75) < 1.15


def eagerness_for(share: float) -> int:
    """One step for each doubling of the share of plain defects: 8 for one sample in 512."""
    return int(np.clip(np.rint(np.log2(max(share, 1e-9)) + 17), 0, MOST_EAGERNESS))
