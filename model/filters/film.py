"""Dirt on moving pictures: what is in one frame, and in neither of its neighbours."""

import numpy as np

from ..film.datapath import REACH, SampleFormat, correct
from ..film.movers import USUAL_REACH
from ..filter import Filter, Restored, Settings, planes
from ..operators.tables import USED_BITS
from ..operators.windows import Plane
from ..options import AUTO, NEXT, PREVIOUS, SAMPLES, Option
from ..state import Kept, State, WholeFrame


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
    help="keep small objects that cross up to this many pixels a frame; less makes a smaller core",
    default=USUAL_REACH,
    choices=(16, 48, USUAL_REACH),
)


DIRT = State(
    name="dirt",
    bits=2,
    initial=0,
    help="how dirty the frame before was: 1 from 0.4% of its pixels, and 2 from 0.8%",
)


class Cleaner:
    """Corrects a frame, and measures its dirt on the way.

    A frame that lacks a neighbour stays as it is. The `border` is always the edge, repeated.
    """

    def __init__(self, seen: WholeFrame, bits: int) -> None:
        self._seen, self._bits = seen, bits
        self._level: int | None = None

    def corrected(
        self, frames: list[Plane], format: SampleFormat, scale: int, in_use: Settings
    ) -> Restored:
        strength, reach, dirt = (in_use[each.name] for each in (STRENGTH, MOVER_REACH, DIRT))
        result, self._level = correct(frames, format, strength, scale, reach, dirt)
        return result

    def restored(self, in_use: Settings) -> Restored:
        (picture, bayer, _, previous, next), scale = self._seen, in_use["scale"]
        self._level = self._level or 0
        if previous is None or next is None or (bayer and min(picture.shape[:2]) < 2):
            return Restored(picture.copy(), np.zeros(picture.shape, bool))
        frames = [np.atleast_3d(frame) for frame in (picture, previous, next)]
        # A mosaic's four phases are the channels of a picture half its size.
        even = np.s_[: picture.shape[0] & ~1, : picture.shape[1] & ~1]
        if bayer:
            frames = [np.dstack(list(planes(frame[even], bayer))) for frame in frames]
        is_yuv = in_use["colour"] == "yuv" and not bayer
        format = SampleFormat(self._bits, in_use["used_bits"], luma_first=is_yuv)
        scale = scale if isinstance(scale, int) else scale_for(frames[0].shape[1])
        corrected = self.corrected(frames, format, scale, in_use)
        if not bayer:
            return Restored(*(each.reshape(picture.shape) for each in corrected))
        result = Restored(picture.copy(), np.zeros(picture.shape, bool))
        for target, found in zip(result, corrected):
            for plane, channel in zip(planes(target[even], bayer), planes(found)):
                plane[:] = channel
        return result

    def next_state(self, names: set[str], settings: Settings, in_use: Settings, kept: Kept) -> Kept:
        if self._level is None:
            self.restored(in_use)
        return {DIRT.name: self._level}


FILTER = Filter(
    name="film",
    summary="takes dust, hair and blotches out of moving pictures, with three frames and motion",
    own_options=(STRENGTH, COLOUR, SCALE, USED_BITS, MOVER_REACH),
    observer=Cleaner,
    state=(DIRT,),
    vertical_radius=lambda settings: REACH,
    inputs=(SAMPLES, PREVIOUS, NEXT),
    together=True,
    single_lane=True,
)
