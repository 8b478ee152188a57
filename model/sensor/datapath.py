"""A whole picture through the small or the large datapath."""

from itertools import islice

import numpy as np

from ..filter import Restored
from ..options import top_of
from ..tables import Tables, fitted
from ..windows import Plane
from . import refine, robust, small
from .arithmetic import EXACT
from .codes import Codes, code_bits
from .view import View

#: In this order, the lowest bit of an index says whether the first pixel is green.
COLOUR_ORDERS = ("rggb", "grbg", "bggr", "gbrg")


def tables_for(kind: str, stages: int) -> Tables:
    return fitted(f"sensor_{kind}" + "_small" * (stages == 1))


def reach_of(stages: int) -> int:
    return 2 * stages


def _small(view: View, samples: Plane, coding: Codes) -> Restored:
    bounds, known_bad = (
        robust.bounds(view.codes, view.bayer, coding.known_bad),
        view.codes > view.top,
    )
    replacement, verdict = small.propose(EXACT, view, bounds, tables_for(view.kind, 1))
    flags = (known_bad | (verdict >= small.HALF)) & ~(known_bad & (replacement > view.top))
    mended, whole = coding.decode(replacement[flags]), known_bad | (verdict >= small.WHOLE)
    samples[flags] = np.where(whole[flags], mended, mended + samples[flags] >> 1)
    return Restored(samples, flags)


def _large(view: View, samples: Plane, coding: Codes, stages: int) -> Restored:
    codes, tables = view.codes, tables_for(view.kind, stages)
    low, high, stand_in = robust.bounds(codes, view.bayer, coding.known_bad)
    first = np.where(codes > view.top, stand_in, codes).clip(low, high)
    outcomes = refine.refine(EXACT, view, first, robust.medians(codes), tables)
    last = next(islice(outcomes, stages - 2, None))
    weight = refine.weight_of(EXACT, view, last.verdicts["final"])
    mended = refine.blend(EXACT, codes, last.replacement, weight, refine.WEIGHT_BITS)
    # Deep inside a mask there is nothing good to go by, and the sample stays.
    flags = (mended != codes) & ~((codes > view.top) & (last.background > view.top))
    samples[flags] = coding.decode(mended[flags])
    return Restored(samples, flags)


def restore(
    picture: Plane,
    *,
    bits: int,
    border: str,
    bayer: bool,
    mask: Plane | None,
    stages: int,
    eagerness: int,
    sharpness: int,
    noise: int,
    noise_floor: int,
    black: int,
    cfa: str,
) -> Restored:
    """Channels are judged one by one. A sample that is not flagged keeps all of its bits.

    The `border` is always mirrored: repeating the edge would put one colour in another's place,
    and make a cluster of each defect there.
    """
    samples = np.moveaxis(np.atleast_3d(picture), 2, 0).copy()
    coding = Codes(bits, code_bits(bits, stages), black - noise_floor)
    codes, green = coding.encode(samples, mask), None
    if bayer:
        rows, columns = np.ogrid[: picture.shape[0], : picture.shape[1]]
        green = (rows + columns + COLOUR_ORDERS.index(cfa)) % 2 == 1
    saturated, top = samples == top_of(bits), coding.known_bad - 1
    view = View(codes, top, saturated, green, coding.noise(noise), sharpness, eagerness)
    result = _small(view, samples, coding) if stages == 1 else _large(view, samples, coding, stages)
    return Restored(*(np.moveaxis(each, 0, 2).reshape(picture.shape) for each in result))
