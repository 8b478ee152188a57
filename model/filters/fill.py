"""Samples that are known to be bad: the extreme ones, or those in a mask."""

import numpy as np

from ..compiled.fused import fused, sample_limits
from ..filter import Filter, Restored, Settings
from ..operators.interpolate import Inpainting, Predictor, inpaint, taps, total
from ..operators.tables import USED_BITS, Tables, fitted, look_up
from ..operators.windows import Plane, box_sum, window
from ..options import COMPACT, HIGH, LOW, MASK, SAMPLES, Option

INPAINTING = Inpainting(
    far_kernel=(1, 1, 2, 4, 4, 4, 4, 4, 2, 1, 1),
    passes=(Predictor(7, False), Predictor(7, False), Predictor(7, True)),
)
COMPACT_INPAINTING = INPAINTING._replace(passes=INPAINTING.passes[::2], names=("pass0", "pass2"))
#: The side of the least black or white square that is always taken as true.
SOLID = 9
#: The rows and columns of the window that tells noise from print and from clipped areas.
CROWD = 9, 15


def inpainting(compact: bool) -> Inpainting:
    return COMPACT_INPAINTING if compact else INPAINTING


def in_solid_square(flags: Plane, border: str) -> Plane:
    return box_sum(box_sum(flags, SOLID, border) == SOLID**2, SOLID, border) > 0


def count(flags: Plane, rows: int, columns: int, border: str) -> Plane:
    down = total(taps(flags * np.int32(1), rows // 2, 0, border))
    return total(taps(down, columns // 2, 1, border))


def truth_odds(black: Plane, white: Plane, tables: Tables, border: str) -> Plane:
    """Not negative where an extreme sample looks like part of a true black or white shape.

    Noise gives both extremes alike and side by side. Print and clipped areas hold together.
    """

    def own_first(of_black: Plane, of_white: Plane) -> tuple[Plane, Plane]:
        return np.where(white, of_white, of_black), np.where(white, of_black, of_white)

    def counts(rows: int, columns: int) -> tuple[Plane, Plane]:
        return own_first(*(count(flags, rows, columns, border) for flags in (black, white)))

    around = [
        own_first(*(flags * np.int32(1) for flags in pair))
        for pair in zip(window(black, 3, border), window(white, 3, border))
    ]
    facing = total([other for _, other in around[1::2]])
    clashes = count((black | white) & (facing >= 2), *CROWD, border)
    (alike, unlike), (near_alike, near_unlike) = counts(*CROWD), counts(5, 5)
    scene = look_up(
        tables["scene"], *(np.minimum(n, 15) for n in (alike >> 3, unlike >> 3, clashes >> 2))
    )
    pattern = [own for own, _ in around[:4] + around[5:]]
    return look_up(tables["pattern"], scene, *pattern) + look_up(
        tables["near"], scene, near_alike >> 1, near_unlike >> 1
    )


@fused(low=sample_limits, high=sample_limits)
def fill(
    plane: Plane,
    *,
    bits: int,
    border: str,
    extremes: str,
    low: int,
    high: int,
    used_bits: int,
    mask: Plane | None,
    compact: bool = False,
) -> Restored:
    tables, samples = fitted("fill"), plane.astype(np.int32)
    flags = bad = np.zeros_like(plane, bool) if mask is None else mask
    if extremes == "fill":
        black, white = plane <= low, plane >= high
        suspect = (black | white) & (truth_odds(black, white, tables, border) < 0)
        # Finding the squares takes many lines, so it runs beside the filling and overrules it.
        solid = in_solid_square(black, border) | in_solid_square(white, border)
        flags, bad = flags | (suspect & ~solid), bad | suspect
    filled = inpaint(
        samples, bad, inpainting(compact), tables, bits=bits, shift=used_bits - 8, border=border
    )
    return Restored(np.where(flags, filled, samples).astype(plane.dtype), flags)


def reach(settings: Settings) -> int:
    how = inpainting(settings.get("compact", False))
    return how.vertical_radius + (1 + CROWD[0] // 2) * (settings["extremes"] == "fill")


EXTREMES = Option(
    name="extremes",
    help="whether to fill extreme samples as well as those in the mask, or to keep them",
    default="fill",
    choices=("fill", "keep"),
)

FILTER = Filter(
    name="fill",
    summary="fills samples known to be bad: salt and pepper, or those in a mask",
    own_options=(EXTREMES, LOW, HIGH, USED_BITS, COMPACT),
    restore=fill,
    is_fused=True,
    vertical_radius=reach,
    inputs=(SAMPLES, MASK),
    fill_depth=lambda options: INPAINTING.depth,
)
