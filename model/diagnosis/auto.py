"""Picks the filters that a picture needs, and their options."""

from dataclasses import replace

from ..operators.windows import Plane
from ..registry import FILTERS
from . import mosaics, survey
from .choice import Choice
from .rules import RULES
from .rules.marks import only_what_is_found
from .trial import Trial, Verdict


def choose(
    picture: Plane,
    *,
    bits: int,
    bayer: bool = False,
    masked: bool = False,
    still: bool = True,
    conservative: bool = False,
) -> Choice:
    """Learn what the samples are, then try the rules in order.

    With a mask, the user has said what is bad, and only that is filled. Only a `still` is searched
    for dust. If `conservative`, only the finders of specks and lines are tried.
    """
    FILTERS["fill"].check(picture, bits, bayer, None)
    period, is_grey = mosaics.period_of(picture), picture[0, 0].size == 1
    if period > mosaics.BAYER or (period == mosaics.BAYER and not is_grey):
        reason = f"this looks like {mosaics.name_of(period)}, which no filter keeps apart"
        return Choice((), warnings=(f"{reason}, so nothing is changed",))
    found_mosaic = period == mosaics.BAYER and not bayer
    trial = Trial(
        picture, bayer or found_mosaic, width=bits, masked=masked, conservative=conservative
    )
    if found_mosaic:
        trial.warnings.append("this looks like a Bayer mosaic, and is treated as one")
    verdicts = (rule(trial) for rule in RULES)
    verdict = next((each for each in verdicts if each is not Verdict.GO_ON), Verdict.ENOUGH)
    if verdict is Verdict.ENOUGH and not trial.filters:
        only_what_is_found(trial, with_dust=still and not conservative)
    return replace(trial.choice(), found_mosaic=found_mosaic)


def backed_off(choice: Choice, picture: Plane, bayer: bool, changed: int) -> Choice:
    """The finders in place of a choice, with a warning if that `changed` too many samples."""
    trial = Trial(picture, bayer)
    only_what_is_found(trial, with_dust=False)
    reason = (
        f"{'+'.join(choice.filters)} would change {changed:,} samples, far more than look damaged"
    )
    outcome = f"only {' and '.join(trial.find)} are mended" if trial.find else "nothing is changed"
    warning = f"{reason}, so {outcome}; name the filter to run it all the same"
    warnings = (*choice.warnings, warning) if changed else choice.warnings
    return replace(trial.choice(), found_mosaic=choice.found_mosaic, warnings=warnings)


def used_bits_of(picture: Plane, *, bits: int, bayer: bool) -> int:
    """What `choose` gives the filters that have the option `used_bits`."""
    ends = int(picture.min()), int(picture.max())
    return survey.used_bits(survey.tiles_of(picture, bayer), bits, ends)
