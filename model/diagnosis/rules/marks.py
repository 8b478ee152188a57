"""Rules for scratches and blotches, and for the few pixels that a finder is sure of."""

from ...filters.scratch import CONTRAST
from ...finders import dust, lines
from .. import survey
from ..trial import Trial, Verdict


def scratches(trial: Trial) -> Verdict:
    marked = survey.marked_share(trial.tiles, trial.shift, trial.ends)
    if marked and not any(map(lines.is_spectrum, trial.tiles)):
        contrast = int(CONTRAST.default_for(8)) << trial.shift
        trial.add("scratch", f"{marked:.2%} of samples lie in marks", marked, contrast=contrast)
    return Verdict.GO_ON


def only_what_is_found(trial: Trial, with_dust: bool) -> None:
    """The last resort, where no rule has picked a filter."""
    # A detailed picture hides a faint line, and its outermost lines are often unlike the rest.
    bad = trial.found("lines")
    if bad.any() and (survey.is_smooth(trial.tiles) or lines.are_dead(trial.picture, bad)):
        trial.add_found("lines")
    if trial.found("specks").any():
        trial.add_found("specks")
    if with_dust and not trial.bayer and dust.is_dusty(trial.tiles):
        trial.add_found("dust")
        trial.warnings.append(
            "small opaque spots are taken for dust; if they are real, use --filter none"
        )
