"""What a frame says about its scene: how sharp its optics are, and how common its defects.

Frames are planes, stacked along the first axis.
"""

import math
from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..operators.quantiles import quantile
from ..operators.windows import Plane, ranked

MOST_SHARPNESS, MOST_EAGERNESS = 7, 15
#: A defect counts towards the eagerness if it is this many sigmas high.
PLAIN = 4
#: A detail of this many sigmas is more likely a hit than a texture.
GROSS = 40


def _detail(frames: Plane, bayer: bool, share: float, most: float = math.inf) -> float:
    """The size that some share of the finest details stay under, as a multiple of the noise's."""
    step = 1 + bayer
    down = frames[:, step:] - frames[:, :-step]
    detail = abs(down[..., step:] - down[..., :-step])
    detail = detail[detail < most] if most < math.inf else detail
    # These are differences of four samples, so their sigma is 2.
    of_noise = NormalDist(sigma=2).inv_cdf((1 + share) / 2)
    return float(quantile(detail, share)) / of_noise if detail.size else math.inf


def sharpness_of(frames: Plane, bayer: bool) -> int:
    """Thirds of an octave by which the finest detail passes the noise. Samples are in sigmas."""
    return round(min(3 * math.log2(max(_detail(frames, bayer, 0.98), 1)), MOST_SHARPNESS))


def excess_detail(frames: Plane, bayer: bool) -> int:
    """Quarter octaves by which to raise the noise, where detail stands too far above it.

    No sensor gives such a frame, but a denoised or gamma-coded picture does, and the classifier
    would take its detail for defects.
    """
    ratio = _detail(frames, bayer, 0.9) / (3.5 if bayer else 1.2)
    return round(4 * math.log2(ratio)) if 1 < ratio < math.inf else 0


def is_soft(frames: Plane, bayer: bool) -> bool:
    """Whether most of a frame has no fine detail. Its defects need not be corrected first."""
    return _detail(frames, bayer, 0.75, GROSS) < 1.15


def eagerness_for(share: float) -> int:
    """One step for each doubling of the share of plain defects: 8 for one sample in 512."""
    return int(np.clip(np.rint(np.log2(max(share, 1e-9)) + 17), 0, MOST_EAGERNESS))


class Peaks(NamedTuple):
    """The 5x5 windows of samples that are the first greatest in theirs, one window a column."""

    #: Flat indices into the frames, which are mirrored at their edges.
    places: Plane
    samples: Plane

    @classmethod
    def of(cls, frames: Plane) -> "Peaks":
        rim, stride = ((0, 0), (2, 2), (2, 2)), frames.shape[2] + 4
        indices = np.arange(frames.size, dtype=np.int32).reshape(frames.shape)
        flat, numbers = (np.pad(each, rim, "reflect").ravel() for each in (frames, indices))
        steps = (np.arange(5)[:, None] * stride + np.arange(5)).ravel()
        corners = len(flat) - steps[-1]
        windows = [flat[step : step + corners] for step in steps]
        first = np.pad(np.ones(frames.shape, bool), rim).ravel()[steps[12] :][:corners]
        first &= windows[12] > reduce(np.maximum, windows[:12])
        first &= windows[12] >= reduce(np.maximum, windows[13:])
        padded = np.flatnonzero(first) + steps[:, None]
        return cls(numbers.take(padded), flat.take(padded))


def took_stars(peaks: Peaks, after: Plane, plain: Plane, *, bayer: bool) -> bool:
    """Whether many of the peaks that a trial took off are round spots, as only optics make them.

    Wherever in a pixel a Gaussian spot lies, the product of two opposite neighbours is the same
    share of its peak squared: 0.025 if it is 1.2 pixels wide, and nothing for a hot pixel. A mosaic
    samples each colour half as finely, so there wider spots are at risk. Those lose their other
    colours with the peak, which a hot pixel does not.
    """
    moved = np.flatnonzero(plain.take(peaks.places[12]))
    places, around = (each.take(moved, axis=1) for each in peaks)
    corrected = after.take(places)
    lowered = sum(around[beside] > corrected[beside] for beside in (7, 11, 13, 17))
    around = around - ranked(corrected, keep=13)[12].astype(np.float32)
    raised = around[12] > 0
    shares = (around / np.maximum(around[12], 1)).clip(0).reshape(5, 5, -1)
    pairs = np.array([shares[2, 1] * shares[2, 3], shares[1, 2] * shares[3, 2]])
    rim = np.maximum(shares[::4].max(axis=(0, 1)), shares[:, ::4].max(axis=(0, 1)))
    spots = raised & (pairs.min(axis=0) > 0.025)
    if bayer:
        spots &= (pairs.max(axis=0) < 0.7) & (rim < 0.35) & (lowered >= 3)
        return bool(spots.sum() >= max(3, raised.sum() / 40))
    spots &= (pairs.max(axis=0) < 0.3) & (rim < 0.12)
    return bool(spots.sum() >= max(2, raised.sum() / 10))
