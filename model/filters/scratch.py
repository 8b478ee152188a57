"""Stripes, streaks, dropped lines, scratches up to 3 wide and blotches up to 9 across."""

import numpy as np

from ..compiled.fused import fused
from ..filter import Filter, Restored
from ..operators import marks
from ..operators.interpolate import Inpainting, Predictor, inpaint
from ..operators.tables import USED_BITS, fitted
from ..operators.windows import Plane
from ..options import COMPACT, Option, top_of

INPAINTING = Inpainting(far_kernel=(1, 2, 4, 4, 4, 2, 1), passes=(Predictor(7, True),))
COMPACT_INPAINTING = Inpainting(
    far_kernel=(1, 2, 4, 4, 4, 4, 4, 2, 1),
    far_down=(1,),
    passes=(Predictor(4, True),),
    names=("compact",),
)
COMPACT_NETWORK = marks.Detectors(
    leaning=False,
    lines_vote=False,
    rounds=(("down", 0, 1), ("again", 1, marks.VOTE_RADIUS)),
)
#: The detectors and the filling of the full and the compact form.
FORMS = {False: (marks.FULL, INPAINTING), True: (COMPACT_NETWORK, COMPACT_INPAINTING)}
#: The tables for each value of `edges`.
TABLES = {"sharp": "scratch", "soft": "scratch_soft"}


@fused(codes=(0, 15))
def _corrected(
    plane: Plane, codes: Plane, bits: int, border: str, edges: str, shift: int, compact: bool
) -> Restored:
    tables, samples = fitted(TABLES[edges]), plane.astype(np.int32)
    network, inpainting = FORMS[compact]
    scores = marks.scores(samples, codes, tables, border, network)
    flags = marks.greatest([final for _, final in scores]) >= marks.MARKED
    corrected = inpaint(samples, flags, inpainting, tables, bits=bits, shift=shift, border=border)
    return Restored(corrected.astype(plane.dtype), flags)


def scratch(
    plane: Plane,
    *,
    bits: int,
    border: str,
    contrast: int,
    edges: str,
    used_bits: int,
    compact: bool = False,
) -> Restored:
    codes = marks.step_codes(contrast, bits).astype(np.int32)
    return _corrected(plane, codes, bits, border, edges, used_bits - 8, compact)


CONTRAST = Option(
    name="contrast",
    help="about how much lighter or darker than its surroundings the faintest mark to remove is",
    default=lambda bits: 32 << (bits - 8),
    limits=lambda bits: (1, top_of(bits)),
    runtime=True,
)

EDGES = Option(
    name="edges",
    help="the marks' edges: sharp as from a sensor or link, or soft as cracks and dust in a scan",
    default="sharp",
    choices=tuple(TABLES),
)

FILTER = Filter(
    name="scratch",
    summary="removes stripes, streaks, dropped lines, scratches and blotches",
    own_options=(CONTRAST, EDGES, USED_BITS, COMPACT),
    restore=scratch,
    is_fused=True,
    finds_marks=True,
    vertical_radius=lambda settings: sum(
        part.vertical_radius for part in FORMS[settings.get("compact", False)]
    ),
)
