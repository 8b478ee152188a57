"""Rules that keep the filters away from a picture, or from most of it."""

from ..artwork import is_stippled
from ..trial import Trial, Verdict

#: Lower events than this, in levels, are under every filter's notice as they are.
TALL_EVENT = 8
#: A smaller picture is too little to tell noise from detail by.
FEWEST_SAMPLES = 400


def all_but_the_mask(trial: Trial) -> Verdict:
    """A sensor's list of defects is never complete. Any other mask is all that the user wants."""
    survey = trial.survey
    if survey.mask is None:
        return Verdict.GO_ON
    if survey.is_raw and not (trial.conservative or survey.event_height):
        return Verdict.GO_ON
    trial.add("fill", "the mask says what is bad", extremes="keep")
    return Verdict.STOP


def stipple(trial: Trial) -> Verdict:
    survey = trial.survey
    stippled = is_stippled(survey.tiles, survey.shift, survey.ends, survey.outliers)
    return Verdict.STOP if stippled and survey.mask is None else Verdict.GO_ON


def counts(trial: Trial) -> Verdict:
    if trial.survey.event_height < TALL_EVENT:
        return Verdict.GO_ON
    trial.warnings.append("the lone samples on an empty floor look like counts, and are kept")
    return Verdict.ENOUGH


def what_cannot_be_judged(trial: Trial) -> Verdict:
    is_small = trial.survey.given.size < FEWEST_SAMPLES and trial.survey.mask is None
    return Verdict.ENOUGH if trial.conservative or is_small else Verdict.GO_ON
