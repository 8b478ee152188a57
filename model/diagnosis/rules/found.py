"""Rules for the few pixels that a finder is sure of."""

import numpy as np

from ...finders.dust import is_dusty
from ...finders.lines import are_dead
from ..survey import is_smooth
from ..trial import Trial, Verdict

#: Fewer coloured dots than this may be lamps.
FEWEST_DOTS = 3


def lines(trial: Trial) -> Verdict:
    survey = trial.survey
    if (bad := survey.bad_lines) is None:
        return Verdict.GO_ON
    # A detailed picture hides a faint line, and its outermost lines are often unlike the rest.
    if is_smooth(survey.tiles) or are_dead(survey.picture, bad):
        trial.add_found("lines", "whole rows or columns are off")
    elif bad[4:-4, 4:-4].any():
        trial.leave("rows or columns that are off", "--filter fill --extremes keep --find lines")
    return Verdict.GO_ON


def specks(trial: Trial) -> Verdict:
    if count := np.count_nonzero(trial.survey.found("specks")):
        trial.add_found("specks", f"{count} lone samples are far outside the noise")
    return Verdict.GO_ON


def dust(trial: Trial) -> Verdict:
    survey = trial.survey
    if trial.still and not (trial.conservative or survey.bayer) and is_dusty(survey.tiles):
        trial.add_found("dust", "opaque spots are scattered over a shaded picture")
        trial.warnings.append(
            "small opaque spots are taken for dust; if they are real, use --filter none"
        )
    return Verdict.GO_ON


def coloured_dots(trial: Trial) -> Verdict:
    survey = trial.survey
    if survey.given[0, 0].size != 3 or survey.mask is not None or (trial.damaged or 0) > 0.03:
        return Verdict.GO_ON
    count = np.count_nonzero(survey.found("dots")) // 9
    if count >= FEWEST_DOTS:
        if not {"fill", "sensor"} & set(trial.filters):
            trial.add("fill", "it corrects only what is found", extremes="keep")
            trial.filters.insert(0, trial.filters.pop())
        trial.add_found("dots", f"{count} dots are in one channel only")
        trial.damaged = None
    elif count:
        trial.leave("a dot or two of one pure colour", "--filter fill --extremes keep --find dots")
    return Verdict.GO_ON
