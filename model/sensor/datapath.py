"""A plane through the small or the large datapath, and the gate on what that proposes."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..compiled.fused import fused
from ..operators.tables import Tables, fitted
from ..operators.windows import Plane, ranked
from ..options import AUTO, top_of
from . import arithmetic, learning, refine, small
from .arithmetic import EXACT, arithmetic_for, log_code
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


def reach_of(stages: int) -> int:
    return 2 * stages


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
    return bool(settings["adapt"] or settings["learn"] or settings["psf"] not in (0, AUTO))


def _move(view: View, estimate: Plane) -> Plane:
    do = arithmetic_for(view.codes)
    return do.log(do.abs(view.codes - estimate), view.noise)


def _small(view: View, samples: Plane, coding: Codes) -> Proposal:
    bounds, known_bad = (
        arithmetic.bounds(view.codes, view.bayer, coding.known_bad),
        view.codes > view.top,
    )
    do = arithmetic_for(samples)
    replacement, score = small.propose(do, view, bounds, tables_for(view.kind, 1))
    moves = (known_bad | (score >= small.HALF)) & ~(known_bad & (replacement > view.top))
    replaced, whole = coding.decode(replacement), known_bad | (score >= small.WHOLE)
    corrected = np.where(whole, replaced, replaced + samples >> 1)
    return Proposal(corrected, moves, replacement, replacement, replaced, False)


def _large(view: View, coding: Codes, stages: int) -> Proposal:
    codes, tables, do = view.codes, tables_for(view.kind, stages), arithmetic_for(view.codes)
    low, high, stand_in = arithmetic.bounds(codes, view.bayer, coding.known_bad)
    first = np.where(codes > view.top, stand_in, codes).clip(low, high)
    outcomes = refine.refine(do, view, first, arithmetic.medians(codes), tables)
    last = next(islice(outcomes, stages - 2, None))
    weight = refine.weight_of(do, view, last.scores["final"])
    estimate = refine.blend(do, codes, last.replacement, weight, refine.WEIGHT_BITS)
    # Deep inside a mask there is nothing good to go by, and the sample stays.
    moves = (estimate != codes) & ~((codes > view.top) & (last.background > view.top))
    seeds = EXACT.window((_move(view, last.estimate) >= SEED) & (codes <= view.top), 1)
    is_rim = EXACT.most(*(seeds(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1)))
    decoded = coding.decode(estimate), coding.decode(last.replacement)
    return Proposal(decoded[0], moves, estimate, last.replacement, decoded[1], is_rim)


def _between_neighbours(value: Plane, samples: Plane, bayer: bool) -> Plane:
    """The median with the two nearest samples of the colour in the row, which no code rounds."""
    at, apart = EXACT.window(samples, 2), 1 + bayer
    return ranked([at(0, -apart), at(0, apart), value])[1]


@fused(
    origin=lambda bits: (-top_of(bits), top_of(bits)),
    offset=(-128, 127),
    **dict.fromkeys(("noise", "sharpness", "eagerness", "least", "rim"), (0, 31)),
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
) -> Outcome:
    coding = Codes(bits, code_bits(bits, stages), origin)
    saturated, top = samples == top_of(bits), coding.known_bad - 1
    view = View(coding.encode(samples, mask), top, saturated, green, noise, sharpness, eagerness)
    proposal = _small(view, samples, coding) if stages == 1 else _large(view, coding, stages)
    move, known_bad = _move(view, proposal.estimate), view.codes > top
    flags = proposal.moves & (known_bad | (move >= least) | proposal.is_rim & (move >= rim))
    corrected = proposal.corrected
    evidence = sources = np.zeros_like(samples, np.uint8)
    if surrounded:
        near = Surroundings(samples, mask, bits, view.bayer)
        peak = Peak.of(near, origin, offset)
        is_kept = peak.may_be_source(limit) & ~known_bad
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
        filled = _between_neighbours(proposal.replaced, samples, view.bayer)
        corrected, flags = np.where(is_lone, filled, corrected), flags | is_lone
    picture = np.where(flags, corrected, samples).astype(samples.dtype)
    return Outcome(picture, flags, evidence.astype(np.uint8), sources.astype(np.uint8))


def restore_plane(
    samples: Plane, mask: Plane | None, listed: Plane | None, bayer: bool, settings: dict[str, Any]
) -> Outcome:
    """`settings` hold a number for each measurement. A sample that is not flagged stays.

    `listed` is high at the defects that have been learnt. The border is always mirrored:
    repeating the edge would put one colour in another's place, and make a cluster of each defect.
    """
    bits, stages, eagerness = (settings[name] for name in ("bits", "stages", "eagerness"))
    green = None
    if bayer:
        rows, columns = np.ogrid[: samples.shape[0], : samples.shape[1]]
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
    )
