"""A whole picture through the small or the large datapath."""

from itertools import islice
from typing import Any

import numpy as np

from ..compiled.fused import fused
from ..filter import Restored, planes
from ..operators.tables import Tables, fitted
from ..operators.windows import Plane
from ..options import top_of
from . import refine, robust, small, tracking
from .arithmetic import arithmetic_for, log_code
from .codes import Codes, code_bits
from .view import View

#: In this order, the lowest bit of an index says whether the first pixel is green.
COLOUR_ORDERS = ("rggb", "grbg", "bggr", "gbrg")
MOST_DEAD_BAND = 15


def tables_for(kind: str, stages: int) -> Tables:
    return fitted(f"sensor_{kind}" + "_small" * (stages == 1))


def reach_of(stages: int) -> int:
    return 2 * stages


def least_move(dead_band: int) -> int:
    """So many sigmas on the scale of `Arithmetic.log`, where 4 is half a sigma."""
    return log_code(2 * dead_band)


def _is_clear(view: View, estimate: Plane, least: int) -> Plane:
    do = arithmetic_for(view.codes)
    return (do.log(do.abs(view.codes - estimate), view.noise) >= least) | (view.codes > view.top)


def _small(view: View, samples: Plane, coding: Codes, least: int) -> tuple[Plane, Plane]:
    bounds, known_bad = (
        robust.bounds(view.codes, view.bayer, coding.known_bad),
        view.codes > view.top,
    )
    do = arithmetic_for(samples)
    replacement, score = small.propose(do, view, bounds, tables_for(view.kind, 1))
    flags = (known_bad | (score >= small.HALF)) & ~(known_bad & (replacement > view.top))
    flags = flags & _is_clear(view, replacement, least)
    corrected, whole = coding.decode(replacement), known_bad | (score >= small.WHOLE)
    return np.where(whole, corrected, corrected + samples >> 1), flags


def _large(view: View, coding: Codes, stages: int, least: int) -> tuple[Plane, Plane]:
    codes, tables, do = view.codes, tables_for(view.kind, stages), arithmetic_for(view.codes)
    low, high, stand_in = robust.bounds(codes, view.bayer, coding.known_bad)
    first = np.where(codes > view.top, stand_in, codes).clip(low, high)
    outcomes = refine.refine(do, view, first, robust.medians(codes), tables)
    last = next(islice(outcomes, stages - 2, None))
    weight = refine.weight_of(do, view, last.scores["final"])
    corrected = refine.blend(do, codes, last.replacement, weight, refine.WEIGHT_BITS)
    # Deep inside a mask there is nothing good to go by, and the sample stays.
    flags = (corrected != codes) & ~((codes > view.top) & (last.background > view.top))
    return coding.decode(corrected), flags & _is_clear(view, corrected, least)


@fused(
    origin=lambda bits: (-top_of(bits), top_of(bits)),
    **dict.fromkeys(("noise", "sharpness", "eagerness", "least"), (0, 31)),
)
def _restore_plane(
    samples: Plane,
    mask: Plane | None,
    green: Plane | None,
    bits: int,
    stages: int,
    origin: int,
    noise: int,
    sharpness: int,
    eagerness: int,
    least: int,
) -> Restored:
    coding = Codes(bits, code_bits(bits, stages), origin)
    saturated, top = samples == top_of(bits), coding.known_bad - 1
    view = View(coding.encode(samples, mask), top, saturated, green, noise, sharpness, eagerness)
    corrected, flags = (
        _small(view, samples, coding, least) if stages == 1 else _large(view, coding, stages, least)
    )
    return Restored(np.where(flags, corrected, samples).astype(samples.dtype), flags)


def restore_planes(
    samples: Plane,
    *,
    bits: int,
    bayer: bool,
    mask: Plane | None,
    stages: int,
    eagerness: int,
    sharpness: int,
    noise: int,
    noise_floor: int,
    black: int,
    cfa: str,
    border: str,
    adapt: bool = False,
    dead_band: int = 0,
    measured_noise: int = tracking.UNMEASURED,
) -> Restored:
    """A plane, or a stack of them along the first axis. A sample that is not flagged stays.

    The `border` is always mirrored: repeating the edge would put one colour in another's place,
    and make a cluster of each defect there.
    """
    green = None
    if bayer:
        rows, columns = np.ogrid[: samples.shape[-2], : samples.shape[-1]]
        green = (rows % 2 == 1) ^ ((columns + COLOUR_ORDERS.index(cfa)) % 2 == 1)
        green = np.broadcast_to(green, samples.shape)
    noise, noise_floor, sharpness = tracking.in_use(
        measured_noise, bits, noise, noise_floor, sharpness
    )
    noise = Codes(bits, code_bits(bits, stages)).noise(noise)
    settings = bits, stages, black - noise_floor, noise, sharpness, eagerness, least_move(dead_band)
    return _restore_plane(samples, mask, green, *settings)


def restore(picture: Plane, **settings: Any) -> Restored:
    """Channels are judged one by one."""
    results = [restore_planes(plane, **settings) for plane in planes(picture)]
    return results[0] if picture.ndim == 2 else Restored(*map(np.dstack, zip(*results)))
