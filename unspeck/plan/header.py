"""Whether to believe a header's gain and read noise. Many cameras put a setting under that name."""

import logging
from dataclasses import replace

import numpy as np

from unspeck.model.exposure import scatter
from unspeck.model.filter import planes
from unspeck.model.options import AUTO, top_of
from unspeck.values.frame import Frame
from unspeck.values.recipe import Recipe, levels_of

log = logging.getLogger(__name__)
#: A frame may show this many times the variance that its header gives, or this share of it.
NOISIER, QUIETER = 2.5, 0.6


def with_stated_noise(frame: Frame, recipe: Recipe) -> Recipe:
    is_wanted = recipe.filter == AUTO or recipe.sigma or recipe.mend
    if not (is_wanted and frame.gain) or recipe.gain or frame.variances is not None:
        return recipe
    read_noise = frame.read_noise if recipe.read_noise is None else recipe.read_noise
    stated = replace(recipe, gain=frame.gain, read_noise=read_noise)
    levels = levels_of(frame.visible(frame.planes, False)[0], recipe)[0]
    plane = next(planes(levels.values))
    measured, sky = scatter.of(plane, recipe.bayer).noise, float(np.median(plane[::5, ::5]))
    shown, due = measured.variance(sky), stated.stated(levels).noise(plane, measured)
    if recipe.bias is None and shown < QUIETER * due.variance(sky):
        # A raw frame sits on a bias that no card gives.
        low, high = levels.spread or (-levels.shift, top_of(levels.bits) - levels.shift)
        bias = sky - max(float(shown) - due.floor, 0) / due.slope
        return replace(stated, bias=float(f"{low + bias * (high - low) / top_of(levels.bits):.5g}"))
    is_setting = due.slope * NOISIER < measured.slope and read_noise is None
    if shown > NOISIER * due.variance(sky) or is_setting:
        log.warning(
            "the frame is far noisier than the header's gain of %g allows, so the noise is "
            "measured; --gain overrules that",
            frame.gain,
        )
        return recipe
    return stated
