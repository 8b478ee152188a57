"""Rules for impulse noise, and for the grain that looks like it."""

from ...finders import specks
from ...operators.windows import Plane
from ...options import top_of
from .. import survey
from ..artwork import has_strokes, is_drawn
from ..impulses import are_impulses
from ..measurements import SWAMPED
from ..trial import Trial, Verdict

#: Shares of outliers: salt worth filling, and noise that hides marks.
SALTED, NOISY = 0.001, 0.03
#: The share that a drawing's own dots can reach.
DOTTED = 0.005
#: Up to this many lone specks, or this share, are corrected one by one, and license nothing else.
FEW_SPECKS, FEW_SHARE = 8, 0.0001


def salt_and_pepper(trial: Trial) -> Verdict:
    outliers, salt = trial.outlier_shares
    if salt <= SALTED or not _is_salted(trial, outliers, salt):
        return Verdict.GO_ON
    ends = zip(trial.survey.ends, (0, top_of(trial.survey.bits)))
    low, high = (limit if _rare(trial.tiles, end) else end for end, limit in ends)
    evidence = f"{salt:.2%} of samples are outliers at the least or greatest value"
    trial.add("fill", evidence, outliers, **({"low": low, "high": high} if low + 1 < high else {}))
    # Too little of a swamped picture is left to judge anything else by.
    return Verdict.ENOUGH if salt > SWAMPED else Verdict.GO_ON


def grain(trial: Trial) -> Verdict:
    if trial.outlier_shares[0] <= NOISY or are_impulses(trial.tiles):
        return Verdict.GO_ON
    trial.warnings.append("the noise looks like grain or speckle, not like damage, and is kept")
    trial.leave("dense noise", "--filter impulse")
    return Verdict.ENOUGH


def dense_noise(trial: Trial) -> Verdict:
    outliers, _ = trial.outlier_shares
    if outliers > SWAMPED or (
        outliers > NOISY and survey.has_specks(trial.tiles, trial.survey.shift)
    ):
        trial.add("impulse", f"{outliers:.2%} of samples are outliers", outliers)
    return Verdict.GO_ON


def sparse_noise(trial: Trial) -> Verdict:
    if "impulse" in trial.filters or not survey.has_specks(trial.tiles, trial.survey.shift):
        return Verdict.GO_ON
    _, count = survey.speck_counts(trial.tiles, trial.survey.shift)
    many = count > max(FEW_SPECKS, FEW_SHARE * trial.size)
    if (many or trial.filters) and any(specks.find(tile).any() for tile in trial.tiles):
        damaged = max(trial.outlier_shares[0], 2 * count / trial.size)
        trial.add("impulse", f"{count} of {trial.size} samples are lone specks", damaged)
    return Verdict.GO_ON


def _is_salted(trial: Trial, outliers: float, salt: float) -> bool:
    """Whether the extreme samples are more than the clipped ends of grain, or empty counts."""
    # A few dots on a drawing are its points and full stops.
    if (
        salt < max(DOTTED, 32 / trial.size)
        and is_drawn(trial.tiles, trial.survey.shift)
        and has_strokes(trial.tiles)
    ):
        return False
    both_ends = not any(_rare(trial.tiles, end) for end in trial.survey.ends)
    if 2 * salt > outliers and (both_ends or outliers - salt < NOISY):
        return True
    return 10 * salt > outliers > NOISY and are_impulses(trial.tiles)


def _rare(tiles: list[Plane], value: int) -> bool:
    """Whether the least or greatest value is too rare to be one at which samples stick."""
    return sum(int((tile == value).sum()) for tile in tiles) < SALTED / 4 * sum(
        t.size for t in tiles
    )
