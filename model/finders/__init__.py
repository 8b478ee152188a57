"""Software that finds damage in a whole picture, and gives a mask for `fill` or `sensor`."""

from collections.abc import Iterable
from importlib import import_module

import numpy as np

from ..filter import planes
from ..operators.windows import Plane

#: This kind takes several frames, so planning finds it, and not `find`.
FIXED = "fixed"
KINDS = {
    "specks": "lone samples far outside the noise, with no halo",
    "lines": "whole rows and columns that are dead or offset",
    "dust": "opaque specks with soft rims",
    "dots": "hot pixels that demosaicing has spread into coloured dots",
    FIXED: "pixels that are wrong in every frame of a sequence",
}


def find(kinds: Iterable[str], picture: Plane, bayer: bool) -> Plane:
    """The pixels that have any of these kinds of damage in any channel."""
    mask = np.zeros(picture.shape[:2], bool)
    for finder in (import_module(f"{__name__}.{kind}") for kind in kinds if kind != FIXED):
        if hasattr(finder, "find_in_colour"):
            mask |= finder.find_in_colour(picture)
            continue
        for channel in planes(picture):
            found = np.empty_like(mask)
            for plane, part in zip(planes(channel, bayer), planes(found, bayer)):
                part[:] = finder.find(plane)
            is_checked = bayer and hasattr(finder, "alone_in_mosaic")
            mask |= finder.alone_in_mosaic(channel, found) if is_checked else found
    return mask
