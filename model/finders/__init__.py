"""Software that finds damage in a whole picture, and gives a mask for `fill` or `sensor`."""

from collections.abc import Iterable
from importlib import import_module
from itertools import product

import numpy as np

from ..filter import planes
from ..operators.windows import Plane

KINDS = {
    "specks": "lone samples far outside the noise, with no halo",
    "lines": "whole rows and columns that are dead or offset",
    "dust": "opaque specks with soft rims",
}


def find(kinds: Iterable[str], picture: Plane, bayer: bool) -> Plane:
    """The pixels that have any of these kinds of damage in any channel."""
    mask = np.zeros(picture.shape[:2], bool)
    for kind, channel in product(kinds, planes(picture)):
        finder, found = import_module(f"{__name__}.{kind}"), np.empty_like(mask)
        for plane, part in zip(planes(channel, bayer), planes(found, bayer)):
            part[:] = finder.find(plane)
        mask |= finder.alone_in_mosaic(channel, found) if bayer and kind == "specks" else found
    return mask
