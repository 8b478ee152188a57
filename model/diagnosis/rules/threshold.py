"""The rule for how far a defect must stand out of the noise."""

import numpy as np

from ..trial import Trial, Verdict
from .impulses import NOISY

#: The denser the defects, the likelier a faint outlier is one of them: sigmas for each share.
SHARES, SIGMAS = (1e-5, 1e-4, 1e-3, 2e-2), (5, 4, 3, 2)
#: Faint sources outnumber faint defects.
AMONG_SOURCES = 4
#: For marks and impulses on a picture, whose noise is a step or two.
ON_PICTURES = 3


def only_sure_damage(trial: Trial) -> Verdict:
    survey = trial.survey
    if "sensor" in trial.filters or trial.mend:
        # Two standard errors under the count, since chance alone gives a peak or two.
        share = (survey.hit_count - 2 * np.sqrt(survey.hit_count)) / survey.looked_at
        if "sensor" in trial.filters:
            # The frequency is a logarithm that is rounded down.
            share = max(share, 2.0 ** (survey.sensor["frequency"] + 0.5 - 17))
        sigma = np.interp(np.log(max(share, SHARES[0])), np.log(SHARES), SIGMAS)
        trial.sigma = round(max(float(sigma), AMONG_SOURCES if survey.fwhm else 0), 1)
    elif {"impulse", "scratch"} & set(trial.filters) and survey.outlier_shares[0] <= NOISY:
        trial.sigma = ON_PICTURES
    if trial.sigma:
        trial.evidence.append(f"only defects of {trial.sigma} sigmas are changed")
    return Verdict.GO_ON
