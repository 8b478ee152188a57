"""Rules that keep the filters away from a picture, or from most of it."""

from ..artwork import is_stippled
from ..counts import event_height
from ..trial import Trial, Verdict

#: Lower events than this, in levels, are under every filter's notice as they are.
TALL_EVENT = 8
#: A smaller picture is too little to tell noise from detail by.
FEWEST_SAMPLES = 400


def all_but_the_mask(trial: Trial) -> Verdict:
    if not trial.masked:
        return Verdict.GO_ON
    trial.add("fill", "the mask says what is bad", extremes="keep")
    return Verdict.STOP


def stipple(trial: Trial) -> Verdict:
    stippled = is_stippled(trial.tiles, trial.shift, trial.ends, trial.outliers)
    return Verdict.STOP if stippled else Verdict.GO_ON


def counts(trial: Trial) -> Verdict:
    if event_height(trial.tiles) < TALL_EVENT:
        return Verdict.GO_ON
    trial.warnings.append("the lone samples on an empty floor look like counts, and are kept")
    return Verdict.ENOUGH


def what_cannot_be_judged(trial: Trial) -> Verdict:
    is_unsure = trial.conservative or trial.picture.size < FEWEST_SAMPLES
    return Verdict.ENOUGH if is_unsure else Verdict.GO_ON
