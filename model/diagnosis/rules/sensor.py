"""The rules for raw sensor data. No filter that is made for drawn noise runs on it."""

import numpy as np

from ...exposure import HITS, TRANSIENTS
from ...filters.sensor import NOISE_CURVE
from ...finders.lines import are_covered
from ...registry import FILTERS
from ...sensor.datapath import COARSE, coded_noise
from ...sensor.noise_curve import LEAST_NOISE, MOST_NOISE
from ...sensor.surroundings import SOFT
from ...sensor.tuning import CROWDED
from .. import survey as on_tiles
from ..trial import Trial, Verdict
from .marks import scratches

#: `sensor` measures this frequency only where there are defects, and not for sharp detail alone.
DEFECTIVE = 4
#: A cluster in a mosaic can pass for a point source, so fewer than this are no evidence of any.
FEWEST_SOURCES = 8
#: `sensor` fills a hole up to this many pixels across.
WIDEST_HOLE = 4


def _add_sensor(trial: Trial, evidence: str) -> None:
    """The noise curve is left to be measured on the whole picture."""
    sensor, survey, settings = FILTERS["sensor"], trial.survey, trial.survey.sensor
    names = (o.name for o in sensor.options if o.measured and o.name not in NOISE_CURVE)
    options = {name: settings[name] for name in names}
    if survey.bayer and not survey.fwhm and settings["sources"] < FEWEST_SOURCES:
        options["psf"] = 0
    is_crowded = settings["frequency"] >= CROWDED and not survey.bayer
    if survey.stated.no_point_sources and settings["sharpness"] <= SOFT:
        options["sharpness"] = 0  # which round hits have raised, by passing for sources
    if (is_crowded or survey.stated.no_point_sources) and coded_noise(settings) > COARSE:
        # `--sigma` judges whole clusters, and so finds fainter defects than the core's dead band.
        options["dead_band"] = 0
    trial.add(sensor.name, evidence, **options)


def steady_series(trial: Trial) -> Verdict:
    survey = trial.survey
    if not (survey.series and survey.is_raw and survey.series.is_steady):
        return Verdict.GO_ON
    if count := survey.series.transient_count(survey.stated._replace(fwhm=survey.fwhm)):
        trial.add_mended(TRANSIENTS, f"{count} samples are in one frame of a steady scene")
    # The mean of a plain scene shows every fixed defect, so single frames have no more to tell.
    if not survey.scatter.is_plain:
        return Verdict.GO_ON
    if survey.mask is not None:
        trial.add("fill", "the mask says what is bad", extremes="keep")
    bad_lines(trial)
    return Verdict.STOP


def known_defects(trial: Trial) -> Verdict:
    from scipy import ndimage  # slow to import

    if (mask := trial.survey.mask) is not None:
        if ndimage.minimum_filter(mask, WIDEST_HOLE + 1).any():
            trial.add("fill", "the mask has wide holes", extremes="keep")
        _add_sensor(trial, "it is raw data, with known defects")
    return Verdict.GO_ON


def defects(trial: Trial) -> Verdict:
    survey = trial.survey
    if trial.filters or not survey.is_raw:
        return Verdict.GO_ON
    # A picture with no noise at all was drawn, and all its detail stands out.
    has_sensor_noise = LEAST_NOISE < survey.sensor["noise"] < MOST_NOISE
    if survey.sensor["frequency"] < DEFECTIVE or not has_sensor_noise:
        return Verdict.GO_ON
    # In so few levels, a sharp detail passes for a faint defect.
    if survey.is_shallow and not on_tiles.has_specks(
        [2 * t.astype(np.int32) for t in survey.tiles], 0
    ):
        trial.leave("faint specks that may be detail", "--filter sensor")
    else:
        _add_sensor(trial, "it is raw data, with defects above its noise")
    return Verdict.GO_ON


def bad_lines(trial: Trial) -> Verdict:
    survey = trial.survey
    if not survey.is_raw or (bad := survey.bad_lines) is None:
        return Verdict.GO_ON
    if are_covered(survey.picture, bad):
        trial.leave(
            "dark lines at the edge, as a sensor's covered pixels give",
            "--filter fill --extremes keep --find lines",
        )
    else:
        trial.add_found("lines", "whole rows or columns are off")
    return Verdict.GO_ON


def hits(trial: Trial) -> Verdict:
    survey = trial.survey
    if not (survey.is_raw and survey.is_grey and survey.hit_count) or survey.is_sharp:
        return Verdict.GO_ON
    if survey.is_shallow and "sensor" not in trial.filters:
        return Verdict.GO_ON
    trial.add_mended(HITS, f"{survey.hit_count} peaks are too sharp for the optics")
    if not (survey.fwhm or survey.stated.no_point_sources) and survey.round_count:
        trial.leave("round spots that may be point sources", "--no-point-sources")
    return Verdict.GO_ON


def marks_on_raw_data(trial: Trial) -> Verdict:
    survey = trial.survey
    # One colour of a sharp mosaic has the hard edges of marks everywhere, and so do burnt stars.
    if not survey.is_raw or survey.fwhm or (survey.bayer and survey.is_sharp):
        return Verdict.GO_ON
    if not on_tiles.marked_share(survey.tiles, survey.shift, survey.ends):
        return Verdict.GO_ON
    # Marks may be tracks, clusters or lines, and so already corrected.
    trial.go_on_from(trial.filtered(survey.given, trial.filters, survey.bayer, survey.known))
    scratches(trial)
    if trial.find or "sensor" in trial.filters:
        trial.damaged = None
    return Verdict.GO_ON


def raw_data(trial: Trial) -> Verdict:
    return Verdict.ENOUGH if trial.survey.is_raw else Verdict.GO_ON
