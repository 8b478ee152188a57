"""Picks the filters that a picture needs, and their options."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..exposure.series import Series
from ..exposure.stated import NOTHING, Stated
from ..operators.windows import Plane
from ..registry import FILTERS
from . import mosaics, survey
from .choice import Choice
from .measurements import Survey
from .rules import FINDERS, LAST, RULES, Rule
from .trial import Trial, Verdict


def _tried(rules: Iterable[Rule], trial: Trial, account: list[str]) -> Verdict:
    for rule in rules:
        told = trial.evidence, trial.warnings, trial.left
        before, verdict = list(map(len, told)), rule(trial)
        said = [line for lines, start in zip(told, before) for line in lines[start:]]
        said += ["no later rule applies"] * (verdict is not Verdict.GO_ON)
        account.append(f"rule {rule.__name__.replace('_', ' ')}: {'; '.join(said) or 'no'}")
        if verdict is not Verdict.GO_ON:
            return verdict
    return Verdict.ENOUGH


def choose(
    picture: Plane,
    *,
    bits: int,
    bayer: bool = False,
    masked: bool = False,
    still: bool = True,
    conservative: bool = False,
    mask: Plane | None = None,
    series: Series | None = None,
    stated: Stated = NOTHING,
) -> Choice:
    """Learn what the samples are, then try the rules in order.

    `mask` has the pixels known to be bad; `masked` says only that there will be some. Only a
    `still` is searched for dust. If `conservative`, only the finders of specks and lines are tried.
    """
    FILTERS["fill"].check(picture, bits, bayer, None)
    period, is_grey = mosaics.period_of(picture), picture[0, 0].size == 1
    if period > mosaics.BAYER or (period == mosaics.BAYER and not is_grey):
        reason = f"this looks like {mosaics.name_of(period)}, which no filter keeps apart"
        return Choice(
            (), warnings=(f"{reason}, so nothing is changed",), left=("all of it, unexamined",)
        )
    found_mosaic = period == mosaics.BAYER and not bayer
    if masked and mask is None:
        mask = np.zeros(picture.shape[:2], bool)
    seen = Survey(
        picture, bayer or found_mosaic, width=bits, mask=mask, series=series, stated=stated
    )
    trial, account = Trial(seen, still=still, conservative=conservative), list[str]()
    if found_mosaic:
        trial.warnings.append("this looks like a Bayer mosaic, and is treated as one")
    if _tried(RULES, trial, account) is Verdict.ENOUGH and not (trial.filters or trial.mend):
        _tried(FINDERS, trial, account)
    _tried(LAST, trial, account)
    return replace(trial.choice(), found_mosaic=found_mosaic, account=(*seen.lines(), *account))


def backed_off(choice: Choice, picture: Plane, bayer: bool, changed: int) -> Choice:
    """The finders in place of a choice that `changed` too many samples."""
    trial, names = Trial(Survey(picture, bayer), still=False), "+".join(choice.filters)
    reason = f"{names} would change {changed:,} samples, far more than look damaged"
    account = [*choice.account, f"last check: {reason}"]
    _tried(FINDERS, trial, account)
    outcome = f"only {' and '.join(trial.find)} are mended" if trial.find else "nothing is changed"
    trial.leave("what the filters took for damage", f"--filter {names}")
    return replace(
        trial.choice(),
        found_mosaic=choice.found_mosaic,
        warnings=(*choice.warnings, f"{reason}, so {outcome}"),
        account=tuple(account),
    )


def with_nothing_sure(choice: Choice) -> Choice:
    """In place of a choice that changed no sample."""
    return Choice(
        (),
        found_mosaic=choice.found_mosaic,
        warnings=choice.warnings,
        left=choice.left,
        account=(*choice.account, "last check: no change is sure enough to stand"),
    )


def used_bits_of(picture: Plane, *, bits: int, bayer: bool) -> int:
    """What `choose` gives the filters that have the option `used_bits`."""
    ends = int(picture.min()), int(picture.max())
    return survey.used_bits(survey.tiles_of(picture, bayer), bits, ends)
