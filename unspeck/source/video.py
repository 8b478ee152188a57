"""A video's frames. RGB becomes one picture, as in a still, and YUV stays in planes."""

from collections.abc import Callable, Iterator

import numpy as np

from unspeck.files.frames import RGB_PLANES, SidePacket, Video
from unspeck.files.masks import KnownBad, mask_for
from unspeck.values.frame import Frame


def video_frames(
    video: Video, known_bad: KnownBad | None, pass_on: Callable[[SidePacket], None]
) -> Iterator[Frame]:
    """Sound, subtitles and other data go to `pass_on` as they are met."""
    format = video.format
    mask = mask_for(known_bad, (format.height, format.width))
    for item in video.items:
        if isinstance(item, SidePacket):
            pass_on(item)
            continue
        planes = item.planes[: len(format.steps)]
        if format.colour == "gbr":
            planes = [np.dstack([planes[index] for index in RGB_PLANES])]
        yield Frame(
            tuple(planes),
            steps=tuple(format.steps[: len(planes)]),
            interlaced=item.interlaced,
            known_bad=mask,
            alpha=item.planes[-1] if format.alpha else None,
            bits=None if format.bits in (8, 16) else format.bits,
            origin=item,
        )
