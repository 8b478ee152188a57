"""The part of planning that takes frames together: the pixels that are wrong in all of them."""

import logging
from collections.abc import Sequence

import numpy as np

from unspeck.model.diagnosis import mosaics
from unspeck.model.diagnosis.measurements import Survey
from unspeck.model.diagnosis.rules.threshold import AMONG_SOURCES
from unspeck.model.exposure.series import FAR, FEWEST_FRAMES, Series
from unspeck.model.exposure.stated import Stated
from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO
from unspeck.values.frame import Frame
from unspeck.values.recipe import Recipe, levels_of

log = logging.getLogger(__name__)
#: Of its range: a picture's median is above this, and the ground under a spectrum's lines is not.
LEAST_LIT = 0.15


def of(frames: Sequence[Frame], recipe: Recipe) -> list[Series]:
    """One for each channel, or none if there are too few frames."""
    if len(frames) < FEWEST_FRAMES:
        if recipe.compares_frames:
            log.warning("fixed defects and transients show only in three frames or more")
        return []
    pictures = [each.visible(each.planes, recipe.skip_transparent)[0] for each in frames]
    last = levels_of(pictures[-1], recipe)[0]
    values = [levels_of(each, recipe.pinned(last))[0].values for each in pictures]
    bayer = recipe.bayer or (
        recipe.filter == AUTO and mosaics.period_of(last.values) == mosaics.BAYER
    )
    return [Series(channel, bayer) for channel in zip(*map(planes, values))]


def fixed(channels: Sequence[Series], recipe: Recipe, frame: Frame) -> tuple[Plane | None, int]:
    """The unmasked pixels that are wrong in every frame, and how many fainter ones stay."""
    found, faint = np.zeros((2, *frame.planes[0].shape[:2]), bool)
    for series in channels:
        last = series.frames[-1]
        stated = Stated(fwhm=recipe.fwhm, no_point_sources=recipe.no_point_sources)
        survey = Survey(last, series.bayer, width=recipe.bits or 16, stated=stated)
        is_linear = len(channels) == 1 and not frame.is_yuv and survey.is_linear
        # In a picture, what stays may be the scene, a caption or a logo.
        if is_linear or recipe.filter != AUTO or series.travel >= FAR:
            stated = stated._replace(fwhm=survey.fwhm) if is_linear else stated
            places, heights = series.fixed(stated, recipe.filter == AUTO and not is_linear)
            # Filling a pixel under a passing source is a greater error than a faint defect.
            least = recipe.sigma or (AMONG_SOURCES if stated.fwhm else 0)
            found.put(places[heights >= least], True)
            faint.put(places, True)
    if frame.known_bad is not None:
        found, faint = found & ~frame.known_bad, faint & ~frame.known_bad
    return found if found.any() else None, int(np.count_nonzero(faint & ~found))


def has_hits_or_sources(channels: Sequence[Series], frame: Frame) -> bool:
    """Whether these are a sensor's frames, in which what comes and goes is no dirt."""
    if len(channels) != 1 or frame.is_yuv:
        return False
    survey = Survey(channels[0].frames[-1], channels[0].bayer)
    if survey.event_height:
        return True
    is_plain = survey.scatter.is_plain and not survey.is_shallow
    return is_plain and survey.is_raw and bool(survey.sources or survey.hit_count)


def is_for_viewing(channels: Sequence[Series], frame: Frame) -> bool:
    """Whether these are pictures, and not measurements, in which a line may be the very signal."""
    if len(channels) != 1 or frame.is_yuv:
        return bool(channels)
    if channels[0].bayer:
        return False
    survey = Survey(last := channels[0].frames[-1], False)
    floor, middle, peak = np.quantile(last, (0.001, 0.5, 0.999))
    return survey.is_shallow or middle - floor > LEAST_LIT * (peak - floor) or not survey.is_linear
