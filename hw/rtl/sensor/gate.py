"""Decides which of a datapath's proposals stand, and has the frame measured and learnt from."""

from typing import NamedTuple

from amaranth import Cat

from unspeck.model.sensor.datapath import DETAIL, GROSS, SIGNIFICANT, fills_lines, looks_around
from unspeck.model.sensor.surroundings import SOFT

from ..datapath.values import Timed, align, step
from ..datapath.window import column
from ..operators.arithmetic import choose, exchange, maximum, minimum, total
from . import learning, tuning
from .arithmetic import shifted
from .surroundings import Peak, Surroundings, every, is_at_least, opposite, some
from .view import View


class Proposal(NamedTuple):
    """What a datapath would do with each of its `codes`."""

    codes: Timed
    known_bad: Timed
    moves: Timed
    estimate: Timed
    replacement: Timed
    is_rim: Timed | None = None


class Verdict(NamedTuple):
    """Where the proposal stands, and where the whole replacement is taken whatever it was."""

    stands: Timed
    is_forced: Timed | None = None


def _past_dead_band(view: View, proposal: Proposal, move: Timed) -> Timed:
    least, rim = view.settings.least, view.settings.rim
    if least is None or rim is None:
        return proposal.moves
    reasons = [proposal.known_bad, is_at_least(move, least)]
    if proposal.is_rim is not None:
        reasons.append(every(proposal.is_rim, is_at_least(move, rim)))
    return step(lambda moves, why: moves & Cat(why).any(), proposal.moves, reasons, name="stands")


def judge(view: View, proposal: Proposal) -> Verdict:
    frame, settings = view.frame, view.settings
    move = view.move(proposal.codes, proposal.estimate)
    stands = _past_dead_band(view, proposal, move)
    if not looks_around(frame.settings):
        return Verdict(stands)

    near = Surroundings(frame, view.tiling())
    peak, is_good = Peak(near, settings), opposite(near.known_bad)
    is_scene = (
        some(peak.may_be_source(), peak.is_on_line()) if near.tiling else peak.may_be_source()
    )
    is_kept = every(is_scene, is_good)
    is_unseen = step(lambda code: settings.is_coarse | ~code.any(), proposal.codes, name="unseen")
    if frame.settings["stages"] == 1:
        is_soft = settings.table(lambda n: n <= SOFT, settings.sharpness, 1)
        is_gross = is_at_least(peak.height, GROSS)
        is_unseen = step(lambda u, g: u | g & is_soft, is_unseen, is_gross, name="unseen")
    is_forced = is_lone = every(every(peak.is_lone(), opposite(is_kept), is_good), is_unseen)
    stands = every(stands, opposite(is_kept))
    if settings.is_adaptive:
        is_defect = step(
            lambda stands, large, bad, lone: stands & large & ~bad | lone,
            *(stands, is_at_least(move, SIGNIFICANT), proposal.known_bad, is_lone),
            name="is_defect",
        )
        residual = move
        if proposal.replacement is not proposal.estimate:
            residual = view.move(proposal.codes, proposal.replacement)
        is_explained = some(stands, is_lone, every(is_kept, peak.has_halo))
        is_detail = every(opposite(is_explained), is_at_least(residual, DETAIL))
        tuning.measure(frame, settings, near, peak, is_defect, is_detail)
    if frame.settings["learn"]:
        is_forced = some(is_lone, every(learning.listed(frame, settings, near, peak), is_good))
    return Verdict(stands, is_forced)


def _with_lines_filled(view: View, result: Timed, samples: Timed, mask: Timed) -> Timed:
    """The model's. With two axes the data is grey."""
    axes = fills_lines(view.frame.settings["stages"], view.bayer)
    pairs = [(view.beside(samples), view.beside(mask))] if axes else []
    if axes > 1:
        values, spoilt = (column(each, 1)[::2] for each in align(samples, mask))
        pairs.append((values, spoilt))
    for number, (values, spoilt) in enumerate(pairs):
        along = pairs[1 - number][1] if axes > 1 else []
        is_filled = step(lambda on, off: Cat(on).all() & ~Cat(off).any(), [mask, *along], spoilt)
        result = choose(is_filled, shifted(total(values), 1), result)
    return result


def with_forced(
    view: View,
    verdict: Verdict,
    result: Timed,
    replaced: Timed,
    given: tuple[Timed, Timed] | None = None,
) -> Timed:
    """A forced sample becomes the median of its replacement and two neighbours in its row.

    `given` stands for the frame's samples and mask.
    """
    assert view.frame.mask is not None
    if verdict.is_forced is not None:
        low, high = exchange(*view.beside(view.frame.samples))
        result = choose(verdict.is_forced, minimum(maximum(replaced, low), high), result)
    return _with_lines_filled(view, result, *given or (view.frame.samples, view.frame.mask))
