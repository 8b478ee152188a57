"""A plane through the plain, small or large datapath, and the gate on what that proposes."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..operators.tables import Tables, fitted
from ..operators.windows import Plane, ranked
from ..options import AUTO, NONE, top_of
from . import arithmetic, learning, plain, refine, small
from .arithmetic import EXACT, Bounds, Medians, arithmetic_for, log_code
from .mosaic import SIDE, TILING_LIMITS, Mosaic, Tiling, tiling_for
from .surroundings import SOFT, Peak, Surroundings, curvature_limit, sigma_offset
from .view import Codes, View, code_bits

#: Each at its code on the port. The first pixel is green if the code's two bits differ.
COLOUR_ORDERS = ("rggb", "grbg", "gbrg", "bggr")
MAX_DEAD_BAND, MAX_SHARPNESS, MAX_EAGERNESS = 15, 7, 15

# Moves are on the scale of `Arithmetic.log`, where 4 is one sigma and 12 is four.
#: For each network and eagerness, the least move that stands. The commoner defects are, the
#: likelier a faint outlier is one of them.
MIN_MOVES = {
    "bayer": (16, 16, 15, 15, 14, 14, 13, 12, 12, 12, 12, 12, 11, 11, 11, 11),
    "grey": (16, 16, 15, 15, 14, 14, 13, 13, 13, 13, 13, 12, 11, 11, 11, 11),
    "small": (16, 16, 15, 15, 15, 15, 14, 14, 14, 14, 14, 13, 13, 13, 13, 13),
}
#: Beside a sample that the stage before moved by `SEED`, a move of `RIM` stands.
SEED, RIM = 15, 9
#: A move this large counts towards the eagerness, and a residual this large that is left alone
#: towards the sharpness.
SIGNIFICANT, DETAIL = 12, 13
#: Up to this `Codes.noise`, a step of the code is too coarse for a network to see faint defects.
#: Nor can it see how far a sample is under the origin.
COARSE = 2
#: A lone outlier of this height and curvature is then corrected without it.
LONE_HEIGHT, LONE_CURVATURE = 9, 16
#: So is one of this height in a soft scene, which the small network leaves if it expects none.
GROSS = 14

#: The bits of `Outcome.evidence`. Those of `learning` come above them.
IS_DEFECT, IS_DETAIL = 1, 2


class Outcome(NamedTuple):
    """A filtered plane, and what each sample tells the measurements."""

    picture: Plane
    flags: Plane
    evidence: Plane
    #: `Peak.source_curvature`.
    sources: Plane


class Proposal(NamedTuple):
    """What a datapath would do. All but `corrected` and `replaced` are codes or flags."""

    corrected: Plane
    moves: Plane
    estimate: Plane
    #: The full replacement, and that as a sample.
    replacement: Plane
    replaced: Plane
    is_rim: Plane | bool


def tables_for(kind: str, stages: int) -> Tables:
    return fitted(f"sensor_{kind}" + "_small" * (stages == 1))


def mosaic_of(settings: Mapping[str, Any]) -> Mosaic | None:
    """None for grey, and for a mosaic that is laid out as Bayer's, whose predictor is fitted."""
    mosaic = None if settings.get("mosaic", NONE) == NONE else Mosaic.named(settings["mosaic"])
    return None if mosaic is None or mosaic.is_bayer else mosaic


def reach_of(settings: Mapping[str, Any]) -> int:
    """The rows above and below a sample that bear on it."""
    mosaic, stages = mosaic_of(settings), settings["stages"]
    if mosaic is None:
        return 2 * max(stages, 1)
    return max(mosaic.radius * stages, mosaic.period[0]) if stages else mosaic.radius


def fills_lines(stages: int, bayer: bool) -> int:
    """Along how many axes, rows first, a known line is filled with the mean of its neighbours.

    The large datapath does better than that with the other colours of a mosaic.
    """
    return 1 if stages == 1 else 0 if bayer else 2


def starts_green(code: int) -> bool:
    return code.bit_count() == 1


def least_moves(stages: int, bayer: bool) -> tuple[int, ...]:
    return MIN_MOVES["small" if stages == 1 else "bayer" if bayer else "grey"]


def least_move(dead_band: int) -> int:
    """So many sigmas on the scale of `Arithmetic.log`."""
    return log_code(dead_band)


def lone_height(least: int) -> int:
    return max(least - 4, LONE_HEIGHT)


def coded_noise(settings: dict[str, Any]) -> int:
    """The `noise` setting on the scale of the codes."""
    bits = settings["bits"]
    return Codes(bits, code_bits(bits, settings["stages"])).noise(settings["noise"])


def looks_around(settings: dict[str, Any]) -> bool:
    """Whether a core has the logic of `surroundings`."""
    is_asked = settings["adapt"] or settings["learn"] or settings["psf"] not in (0, AUTO)
    return bool(is_asked or mosaic_of(settings))


def _move(view: View, estimate: Plane) -> Plane:
    do = arithmetic_for(view.codes)
    return do.log(do.abs(view.codes - estimate), view.noise)


def _rough(view: View) -> tuple[Bounds, Medians]:
    """What a plausible sample lies between, and the background."""
    if not (tiling := view.tiling):
        return arithmetic.bounds(view.codes, view.bayer, view.top + 1), arithmetic.medians(
            view.codes
        )
    at = tiling.window(view.codes)
    low, _, median, _, high = ranked([view.codes, *tiling.ring(at)])[2:7]
    return Bounds(low, high, arithmetic.stand_in(tiling.cross(at), view.top + 1)), Medians(
        *[median] * 3
    )


def _small(view: View, samples: Plane, coding: Codes) -> Proposal:
    known_bad = view.codes > view.top
    bounds = (
        _rough(view)[0] if view.tiling else arithmetic.bounds(view.codes, view.bayer, view.top + 1)
    )
    do = arithmetic_for(samples)
    replacement, score = small.propose(do, view, bounds, tables_for(view.kind, 1))
    moves = (known_bad | (score >= small.HALF)) & ~(known_bad & (replacement > view.top))
    replaced, whole = coding.decode(replacement), known_bad | (score >= small.WHOLE)
    corrected = np.where(whole, replaced, replaced + samples >> 1)
    return Proposal(corrected, moves, replacement, replacement, replaced, False)


def _large(view: View, coding: Codes, stages: int) -> Proposal:
    codes, tables, do = view.codes, tables_for(view.kind, stages), arithmetic_for(view.codes)
    (low, high, stand_in), medians = _rough(view)
    first = np.where(codes > view.top, stand_in, codes).clip(low, high)
    outcomes = refine.refine(do, view, first, medians, tables)
    last = next(islice(outcomes, stages - 2, None))
    weight = refine.weight_of(do, view, last.scores["final"])
    estimate = refine.blend(do, codes, last.replacement, weight, refine.WEIGHT_BITS)
    # Deep inside a mask there is nothing good to go by, and the sample stays.
    moves = (estimate != codes) & ~((codes > view.top) & (last.background > view.top))
    seeds = EXACT.window((_move(view, last.estimate) >= SEED) & (codes <= view.top), 1)
    is_rim = EXACT.most(*(seeds(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)))
    decoded = coding.decode(estimate), coding.decode(last.replacement)
    return Proposal(decoded[0], moves, estimate, last.replacement, decoded[1], is_rim)


def _cross(view: View, plane: Plane) -> list[Plane]:
    """The nearest samples of the colour to the left, to the right, above and below."""
    tiling = view.tiling
    return tiling.cross(tiling.window(plane)) if tiling else arithmetic.cross(plane, 1 + view.bayer)


def _with_lines_filled(view: View, picture: Plane, samples: Plane, mask: Plane, axes: int) -> Plane:
    """With one axis, any known defect between two good samples of its row takes their mean."""
    values, spoilt = _cross(view, samples.astype(np.int32)), _cross(view, mask)
    for pair, other in ((0, 2), (2, 0))[:axes]:
        is_filled = mask & ~(spoilt[pair] | spoilt[pair + 1])
        if axes > 1:
            is_filled = is_filled & spoilt[other] & spoilt[other + 1]
        picture = np.where(is_filled, values[pair] + values[pair + 1] >> 1, picture)
    return picture


@fused(
    origin=lambda bits: (-top_of(bits), top_of(bits)),
    offset=(-128, 127),
    noise=(0, 39),
    **dict.fromkeys(("sharpness", "eagerness", "least", "rim"), (0, 31)),
    **TILING_LIMITS,
    **dict.fromkeys(("lone", "limit"), (0, 127)),
)
def _restore_plane(
    samples: Plane,
    mask: Plane | None,
    green: Plane | None,
    listed: Plane | None,
    bits: int,
    stages: int,
    surrounded: bool,
    origin: int,
    noise: int,
    sharpness: int,
    eagerness: int,
    least: int,
    rim: int,
    offset: int,
    lone: int,
    limit: int,
    mosaic: Mosaic | None = None,
    position: Any = None,
    outside: Any = None,
) -> Outcome:
    if tiling := mosaic and Tiling(mosaic, position, outside):
        green = tiling.each(tiling.mosaic.is_green) != 0
    coding = Codes(bits, code_bits(bits, stages), origin)
    saturated, top = samples == top_of(bits), coding.known_bad - 1
    codes = coding.encode(samples, mask)
    view = View(codes, top, saturated, green, noise, sharpness, eagerness, tiling)
    proposal = _small(view, samples, coding) if stages == 1 else _large(view, coding, stages)
    move, known_bad = _move(view, proposal.estimate), view.codes > top
    flags = proposal.moves & (known_bad | (move >= least) | proposal.is_rim & (move >= rim))
    corrected = proposal.corrected
    evidence = sources = np.zeros_like(samples, np.uint8)
    if surrounded:
        near = Surroundings(samples, mask, bits, view.bayer, tiling)
        peak = Peak.of(near, origin, offset)
        is_kept = (peak.may_be_source(limit) | peak.is_on_line) & ~known_bad
        is_unseen = (noise <= COARSE) | (view.codes == 0)
        if stages == 1:
            is_unseen = is_unseen | (peak.height >= GROSS) & (sharpness <= SOFT)
        is_lone = peak.is_lone(lone, LONE_CURVATURE) & is_unseen & ~is_kept & ~known_bad
        flags = flags & ~is_kept
        is_defect = (flags & (move >= SIGNIFICANT) & ~known_bad) | is_lone
        is_left = ~flags & ~is_lone & ~(is_kept & peak.has_halo)
        is_detail = is_left & (_move(view, proposal.replacement) >= DETAIL)
        evidence = IS_DEFECT * is_defect + IS_DETAIL * is_detail
        sources = np.where(known_bad, 0, peak.source_curvature())
        if listed is not None:
            evidence = evidence + (
                np.where(known_bad, 0, learning.sighting(near, peak, limit, sharpness)) << 2
            )
            is_lone = is_lone | listed & ~known_bad
        # No code rounds the median with the two nearest samples of the colour in the row.
        filled = ranked([*_cross(view, samples)[:2], proposal.replaced])[1]
        corrected, flags = np.where(is_lone, filled, corrected), flags | is_lone
    picture = np.where(flags, corrected, samples)
    if mask is not None:
        picture = _with_lines_filled(view, picture, samples, mask, fills_lines(stages, view.bayer))
    return Outcome(
        picture.astype(samples.dtype), flags, evidence.astype(np.uint8), sources.astype(np.uint8)
    )


@fused(**TILING_LIMITS)
def _plain_plane(
    samples: Plane,
    mask: Plane | None,
    bits: int,
    detect: bool,
    mosaic: Mosaic,
    position: Plane,
    outside: Plane,
) -> tuple[Plane, Plane]:
    return plain.correct(samples, mask, Tiling(mosaic, position, outside), bits, detect)


def tiling_of(mosaic: Mosaic, shape: tuple[int, ...], phase: int, top: int = 0) -> Tiling:
    """For a strip that starts at row `top` of a frame."""
    return tiling_for(mosaic, shape, (phase // SIDE + top) % mosaic.period[0], phase % SIDE)


def restore_plane(
    samples: Plane,
    mask: Plane | None,
    listed: Plane | None,
    bayer: bool,
    settings: dict[str, Any],
    top: int = 0,
) -> Outcome:
    """`settings` hold a number for each measurement. A sample that is not flagged stays.

    `listed` is high at the defects that have been learnt, and `top` is the plane's first row in its
    frame. The border never repeats the edge, which would put one colour in another's place, and
    make a cluster of each defect.
    """
    bits, stages, eagerness = (settings[name] for name in ("bits", "stages", "eagerness"))
    mosaic = mosaic_of(settings) or (None if stages else plain.mosaic_for(bayer))
    tiled = tiling_of(mosaic, samples.shape, settings["phase"], top)._asdict() if mosaic else {}
    if not stages:
        nothing = np.broadcast_to(np.uint8(0), samples.shape)
        found = _plain_plane(samples, mask, bits, settings["detect"], **tiled)
        return Outcome(*found, nothing, nothing)
    green = None
    if bayer and not mosaic:
        rows, columns = np.ogrid[top : top + samples.shape[0], : samples.shape[1]]
        first = starts_green(COLOUR_ORDERS.index(settings["cfa"]))
        green = (rows % 2 == 1) ^ ((columns + first) % 2 == 1)
    is_auto = settings["dead_band"] == AUTO
    least = least_moves(stages, bayer)[eagerness] if is_auto else least_move(settings["dead_band"])
    return _restore_plane(
        *(samples, mask, green, listed, bits, stages, looks_around(settings)),
        origin=settings["black"] - settings["noise_floor"],
        noise=coded_noise(settings),
        sharpness=settings["sharpness"],
        eagerness=eagerness,
        least=least,
        rim=RIM if is_auto else least,
        offset=sigma_offset(settings["noise"], bits),
        lone=lone_height(least),
        limit=curvature_limit(settings["psf"]),
        **tiled,
    )
