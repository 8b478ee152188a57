"""What a frame says about its scene: how sharp its optics are, and how common its defects."""

import numpy as np

from ..windows import Plane

MOST_SHARPNESS, MOST_EAGERNESS = 7, 15
#: A defect counts towards the eagerness if it is this many sigmas high.
PLAIN = 4


def sharpness_of(frames: list[Plane], bayer: bool) -> int:
    """Thirds of an octave by which the finest detail passes the noise. Samples are in sigmas."""
    step = 1 + bayer
    down = [frame[step:] - frame[:-step] for frame in frames]
    detail = np.concatenate([abs(each[:, step:] - each[:, :-step]).ravel() for each in down])
    if not detail.size:
        return MOST_SHARPNESS
    # Noise alone stays under 4.65 in 98% of these differences of four samples.
    excess = max(np.quantile(detail, 0.98) / 4.65, 1)
    return min(round(3 * np.log2(excess)), MOST_SHARPNESS)


def eagerness_for(share: float) -> int:
    """One step for each doubling of the share of plain defects: 8 for one sample in 512."""
    return int(np.clip(np.rint(np.log2(max(share, 1e-9)) + 17), 0, MOST_EAGERNESS))
