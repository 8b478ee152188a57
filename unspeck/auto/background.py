"""A frame's background, and the noise that its samples are judged against.

What the user or the file states of the noise overrules what the frame shows.
"""

import logging
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, top_of
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.levels import Levels
from unspeck.pipeline.recipe import Recipe, levels_of

from .noise import MIN_VARIANCE, Noise, measure, stated_by
from .peaks import DISTANCE, Spots
from .psf import Criteria

log = logging.getLogger(__name__)
PLACES = 1000
#: Up to this many sigmas, texture is put down to noise that neighbours share, and faint stars.
PLAIN = 1.5
#: A header is believed if the frame shows from the first to the second of these times the variance
#: that it gives. Past the third, its gain is a camera's setting and not a calibration.
QUIETER, NOISIER, FAR_NOISIER = 0.6, 1.2, 2.5


class Background(NamedTuple):
    noise: Noise
    #: The usual scatter within a few pixels, in sigmas of the finest noise.
    texture: float
    #: How far the background's level ranges over the frame, in sigmas.
    relief: float

    @classmethod
    def of(cls, plane: Plane, bayer: bool) -> "Background":
        finest = measure(list(planes(plane, bayer)))
        places = np.random.RandomState(0).randint(0, plane.size, PLACES)  # its stream is frozen
        spots = Spots(plane, places, finest, bayer)
        levels = spots.background[:, :2, :2].mean(axis=(1, 2))
        sigmas = finest.sigma(spots.background[:, DISTANCE <= 1].mean(axis=1))
        texture = float(np.median(np.minimum(spots.texture, 1.3 * spots.curvature) / sigmas))
        relief = float(np.ptp(finest.in_sigmas(np.quantile(levels, (0.02, 0.98)))))
        # Samples in coarse steps make the texture coarse too.
        shared = min(max(round(texture, 2), 1), 1.3) if texture < PLAIN else 1
        return cls(finest.scaled(shared), texture, relief)

    @property
    def is_plain(self) -> bool:
        """Whether there is noise around most places, and nothing else."""
        return 1 / PLAIN**2 < self.texture < PLAIN


class Priors(NamedTuple):
    """In levels. `gain` is in electrons for each, and `read_noise` in electrons."""

    gain: float | None = None
    read_noise: float | None = None
    bias: float = 0
    variances: Plane | None = None
    fwhm: float | None = None
    no_point_sources: bool = False

    @classmethod
    def by(cls, recipe: Recipe, levels: Levels, variances: Plane | None = None) -> "Priors":
        black = cast(int, recipe.declared.get("black", 0))
        (low, step) = _mapping(levels)
        return cls(
            recipe.gain and recipe.gain * step,
            recipe.read_noise,
            ((black if recipe.bias is None else recipe.bias) - low) / step,
            None if variances is None else variances / np.float32(step) / np.float32(step),
            recipe.fwhm,
            recipe.no_point_sources,
        )

    def noise(self, plane: Plane, measured: Noise) -> Noise:
        if self.gain is None and self.read_noise is None:
            stated = None if self.variances is None else stated_by(plane, self.variances)
            return stated or measured
        slope = 1 / self.gain if self.gain else measured.slope
        if self.read_noise is None:
            floor = measured.floor - slope * (measured.bias - self.bias)
        else:
            floor = (self.read_noise * slope) ** 2
        return Noise(self.bias, float(np.clip(floor, MIN_VARIANCE, 1e12)), min(slope, 1e12))

    def criteria(self, plane: Plane, bayer: bool, sigma: float) -> Criteria:
        found = self.noise(plane, Background.of(plane, bayer).noise)
        variances = self.variances if self.gain is None and self.read_noise is None else None
        return Criteria(found, sigma, self.fwhm, self.no_point_sources, variances)


def _mapping(levels: Levels) -> tuple[float, float]:
    """The sample that level 0 stands for, and the size of a level."""
    low, high = levels.spread or (-levels.shift, top_of(levels.bits) - levels.shift)
    return low, (high - low) / top_of(levels.bits) or 1


def with_header_noise(frame: Frame, recipe: Recipe) -> Recipe:
    """The recipe with the header's gain and read noise, if the frame bears them out.

    A dark-subtracted or flat-fielded frame is noisier than a true gain gives.
    """
    is_wanted = recipe.filter == AUTO or recipe.sigma or recipe.mend
    if not (is_wanted and frame.gain) or recipe.gain or frame.variances is not None:
        return recipe
    read_noise = frame.read_noise if recipe.read_noise is None else recipe.read_noise
    stated = replace(recipe, gain=frame.gain, read_noise=read_noise)
    levels = levels_of(frame.visible(frame.planes, False)[0], recipe)[0]
    plane = next(planes(levels.values))
    measured, sky = measure(list(planes(plane, recipe.bayer))), float(np.median(plane[::5, ::5]))
    shown, due = measured.variance(sky), Priors.by(stated, levels).noise(plane, measured)
    if recipe.bias is None and shown < QUIETER * due.variance(sky):
        # A raw frame sits on a bias that no card gives.
        (low, step), bias = _mapping(levels), sky - max(float(shown) - due.floor, 0) / due.slope
        return replace(stated, bias=float(f"{low + bias * step:.5g}"))
    is_setting = due.slope * FAR_NOISIER < measured.slope and read_noise is None
    if shown > FAR_NOISIER * due.variance(sky) or is_setting:
        log.warning(
            "the frame is far noisier than the header's gain of %g allows, so the noise is "
            "measured; --gain overrules that",
            frame.gain,
        )
    return recipe if shown > NOISIER * due.variance(sky) or is_setting else stated
