"""Dirt on moving pictures: what is in one frame, and in neither of its neighbours."""

from collections.abc import Callable

import numpy as np

from ..film.datapath import REACH, SampleFormat, correct
from ..film.movers import USUAL_REACH
from ..filter import Filter, Restored, planes
from ..operators.tables import USED_BITS
from ..operators.windows import Plane
from ..options import AUTO, NEXT, PREVIOUS, SAMPLES, Option


def scale_for(width: int) -> int:
    return 1 if width <= 1920 else 2 if width <= 3072 else 4


STRENGTH = Option(
    name="strength",
    help="higher takes out fainter dirt, and more of what is not dirt",
    default=8,
    limits=lambda bits: (0, 15),
    runtime=True,
)
COLOUR = Option(
    name="colour",
    help="what three channels are: red, green and blue, or luma and two colour differences",
    default="rgb",
    choices=("rgb", "yuv"),
)
SCALE = Option(
    name="scale",
    help="look for dirt and motion this many times as large; auto goes by the width, a core by 1",
    default=AUTO,
    choices=(AUTO, 1, 2, 4),
    in_core=(1,),
    for_width=scale_for,
)
MOVER_REACH = Option(
    name="mover_reach",
    help="keep small things that cross up to this many pixels a frame; more also keeps some dirt",
    default=USUAL_REACH,
    choices=(USUAL_REACH, 48),
)


def restore(
    picture: Plane,
    *,
    previous: Plane | None,
    next: Plane | None,
    bits: int,
    used_bits: int,
    bayer: bool,
    border: str,
    strength: int,
    colour: str,
    scale: int | str,
    mover_reach: int = USUAL_REACH,
    correct: Callable[..., Restored] = correct,
) -> Restored:
    """A frame that lacks a neighbour stays as it is. The `border` is always the edge, repeated."""
    if previous is None or next is None or (bayer and min(picture.shape[:2]) < 2):
        return Restored(picture.copy(), np.zeros(picture.shape, bool))
    frames = [np.atleast_3d(frame) for frame in (picture, previous, next)]
    # A mosaic's four phases are the channels of a picture half its size.
    even = np.s_[: picture.shape[0] & ~1, : picture.shape[1] & ~1]
    if bayer:
        frames = [np.dstack(list(planes(frame[even], bayer))) for frame in frames]
    format = SampleFormat(bits, used_bits, luma_first=colour == "yuv" and not bayer)
    scale = scale if isinstance(scale, int) else scale_for(frames[0].shape[1])
    corrected = correct(frames, format, strength, scale, mover_reach)
    if not bayer:
        return Restored(*(each.reshape(picture.shape) for each in corrected))
    result = Restored(picture.copy(), np.zeros(picture.shape, bool))
    for target, found in zip(result, corrected):
        for plane, channel in zip(planes(target[even], bayer), planes(found)):
            plane[:] = channel
    return result


FILTER = Filter(
    name="film",
    summary="takes dust, hair and blotches out of moving pictures, with three frames and motion",
    own_options=(STRENGTH, COLOUR, SCALE, USED_BITS, MOVER_REACH),
    restore=restore,
    vertical_radius=lambda settings: REACH,
    inputs=(SAMPLES, PREVIOUS, NEXT),
    together=True,
    single_lane=True,
)
