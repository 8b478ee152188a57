"""Rules for scratches and blotches."""

from ...filters.scratch import CONTRAST
from ...finders import lines
from .. import survey
from ..trial import Trial, Verdict


def scratches(trial: Trial) -> Verdict:
    shift = trial.survey.shift
    marked, evidence = survey.marks_in(trial.tiles, shift, trial.survey.ends)
    if not evidence or any(map(lines.is_spectrum, trial.tiles)):
        return Verdict.GO_ON
    if evidence < 1:
        trial.leave("a short line that may be a scratch", "--filter scratch")
    else:
        contrast = int(CONTRAST.default_for(8)) << shift
        trial.add("scratch", f"{marked:.2%} of samples lie in marks", marked, contrast=contrast)
    return Verdict.GO_ON
