"""What a frame says about its scene: how sharp its optics are, and how common its defects."""

import math
from statistics import NormalDist

import numpy as np

from ..operators.quantiles import medians, quantile
from ..operators.windows import Plane, pad

MOST_SHARPNESS, MOST_EAGERNESS = 7, 15
#: A defect counts towards the eagerness if it is this many sigmas high.
PLAIN = 4
#: A detail of this many sigmas is more likely a hit than a texture.
GROSS = 40


def _detail(frames: list[Plane], bayer: bool, share: float, most: float = math.inf) -> float:
    """The size that some share of the finest details stay under, as a multiple of the noise's."""
    step = 1 + bayer
    down = [frame[step:] - frame[:-step] for frame in frames]
    detail = np.concatenate([abs(each[:, step:] - each[:, :-step]).ravel() for each in down])
    detail = detail[detail < most] if most < math.inf else detail
    # These are differences of four samples, so their sigma is 2.
    of_noise = NormalDist(sigma=2).inv_cdf((1 + share) / 2)
    return float(quantile(detail, share)) / of_noise if detail.size else math.inf


def sharpness_of(frames: list[Plane], bayer: bool) -> int:
    """Thirds of an octave by which the finest detail passes the noise. Samples are in sigmas."""
    return round(min(3 * math.log2(max(_detail(frames, bayer, 0.98), 1)), MOST_SHARPNESS))


def excess_detail(frames: list[Plane], bayer: bool) -> int:
    """Quarter octaves by which to raise the noise, where detail stands too far above it.

    No sensor gives such a frame, but a denoised or gamma-coded picture does, and the judge would
    take its detail for defects.
    """
    ratio = _detail(frames, bayer, 0.9) / (3.5 if bayer else 1.2)
    return round(4 * math.log2(ratio)) if 1 < ratio < math.inf else 0


def is_soft(frames: list[Plane], bayer: bool) -> bool:
    """Whether most of a frame has no fine detail. Its defects need not be mended first."""
    return _detail(frames, bayer, 0.75, GROSS) < 1.15


def eagerness_for(share: float) -> int:
    """One step for each doubling of the share of plain defects: 8 for one sample in 512."""
    return int(np.clip(np.rint(np.log2(max(share, 1e-9)) + 17), 0, MOST_EAGERNESS))


def _around_peaks(frame: Plane, mended: Plane, moved: Plane) -> tuple[Plane, Plane]:
    """The 5x5 windows, before and after, of moved samples that are the first greatest in theirs."""
    padded = pad(frame, 2, "reflect")
    flat, stride = padded.ravel(), padded.shape[1]
    steps = (np.arange(5)[:, None] * stride + np.arange(5)).ravel()
    corners = np.flatnonzero(moved)
    corners += corners // frame.shape[1] * 4
    windows = flat.take(corners + steps[:, None])
    first = (windows[12] > windows[:12].max(axis=0)) & (windows[12] >= windows[13:].max(axis=0))
    return windows.T[first], pad(mended, 2, "reflect").take(corners[first, None] + steps)


def took_stars(before: list[Plane], after: list[Plane], plain: list[Plane], *, bayer: bool) -> bool:
    """Whether many of the peaks that a trial took off are round spots, as only optics make them.

    Wherever in a pixel a Gaussian spot lies, the product of two opposite neighbours is the same
    share of its peak squared: 0.025 if it is 1.2 pixels wide, and nothing for a hot pixel. A mosaic
    samples each colour half as finely, so there wider spots are at risk. Those lose their other
    colours with the peak, which a hot pixel does not.
    """
    found = [_around_peaks(*each) for each in zip(before, after, plain)]
    around, mended = map(np.concatenate, zip(*found))
    lowered = np.count_nonzero((around > mended)[:, [7, 11, 13, 17]], axis=1)
    around = (around - medians(mended)[:, None]).T.astype(np.float32, order="C")
    around, lowered = around[:, around[12] > 0], lowered[around[12] > 0]
    shares = (around / around[12]).clip(0).reshape(5, 5, -1)
    pairs = np.array([shares[2, 1] * shares[2, 3], shares[1, 2] * shares[3, 2]])
    rim = np.maximum(shares[::4].max(axis=(0, 1)), shares[:, ::4].max(axis=(0, 1)))
    spots = pairs.min(axis=0) > 0.025
    if bayer:
        spots &= (pairs.max(axis=0) < 0.7) & (rim < 0.35) & (lowered >= 3)
        return bool(spots.sum() >= max(3, rim.size / 40))
    spots &= (pairs.max(axis=0) < 0.3) & (rim < 0.12)
    return bool(spots.sum() >= max(2, rim.size / 10))
