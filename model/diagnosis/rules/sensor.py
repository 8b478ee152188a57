"""The rule for raw sensor data."""

import numpy as np

from ...finders import specks
from ...registry import FILTERS
from ...sensor.settings import MOST_NOISE, POINTED, SOFT
from .. import survey
from ..trial import Trial, Verdict
from .impulses import SALTED, SWAMPED
from .marks import scratches

#: With a larger share of samples far below their neighbours, the damage is not a sensor's.
MOST_DARK = 0.004
#: `sensor` measures this eagerness only where there are defects, and not for sharp detail alone.
DEFECTIVE = 4


def raw_data(trial: Trial) -> Verdict:
    """Dense noise, and what does not look raw, are left to the later rules."""
    picture, tiles, shift, sensor = trial.picture, trial.tiles, trial.shift, FILTERS["sensor"]
    outliers, salt = trial.outlier_shares
    dark = survey.dark_share(tiles, shift, trial.outliers)
    # So few levels are seldom linear in the light, unless the width given is a sensor's.
    shallow = trial.ends[1] - trial.ends[0] < 256 and not (
        trial.bayer or trial.bits < trial.width < 16
    )
    if outliers > SWAMPED or salt > 10 * SALTED or dark > MOST_DARK:
        return Verdict.GO_ON
    if (
        min(picture.shape[:2]) < 16
        or picture[0, 0].size > 3
        or (shallow and not survey.has_grain(tiles))
    ):
        return Verdict.GO_ON
    bad_lines = trial.found("lines")
    mask = bad_lines if bad_lines.any() else None
    settings = sensor.measured(sensor.settings(trial.bits, {}), picture, trial.bayer, mask)
    sharpness = settings["sharpness"]
    # A sharp picture is seldom raw, unless it is grey, and of stars or with only bright specks.
    if not trial.bayer and sharpness > SOFT:
        of_stars = sharpness == POINTED and settings["eagerness"] <= DEFECTIVE + 1
        all_hot = sharpness <= SOFT + 2 and outliers > max(SALTED, 20 * dark)
        is_grey = picture[0, 0].size == 1
        if not (is_grey and (of_stars or all_hot) and survey.has_specks(tiles, shift)):
            return Verdict.GO_ON
    defective = settings["eagerness"] >= DEFECTIVE and settings["noise"] < MOST_NOISE
    # `sensor` would clip a sharp spot now and then, to mend a handful of defects.
    if settings["eagerness"] <= DEFECTIVE + 1 and not trial.bayer:
        defective &= not any(map(specks.has_sharp_spots, tiles))
    if defective and (not shallow or survey.has_specks([2 * t.astype(np.int32) for t in tiles], 0)):
        measured = {o.name: settings[o.name] for o in sensor.options if o.measured}
        trial.add(sensor.name, "it looks like raw data, with defects above its noise", **measured)
    if mask is not None:
        trial.add_found("lines")
        if "fill" in trial.filters and trial.found("specks").any():
            trial.add_found("specks")
    # One colour of a sharp mosaic has the hard edges of marks everywhere.
    if (trial.bayer and sharpness > SOFT) or not survey.marked_share(tiles, shift, trial.ends):
        return Verdict.ENOUGH
    # Marks may be tracks, clusters or lines, and so already corrected.
    trial.go_on_from(trial.filtered(picture, trial.filters, trial.bayer, mask))
    scratches(trial)
    if trial.find or "sensor" in trial.filters:
        trial.damaged = None
    return Verdict.ENOUGH
