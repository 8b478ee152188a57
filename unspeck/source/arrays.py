"""Arrays as frames."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Frame, in_any_channel


def as_picture(array: ArrayLike) -> Plane:
    try:
        picture = array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    except ValueError as error:
        raise InputError(f"a picture needs rows of one length ({error})") from error
    if picture.dtype.kind not in "buif":
        raise InputError(f"a picture holds integers or floats, not {picture.dtype}")
    if picture.ndim not in (2, 3) or picture.size == 0:
        raise InputError(
            "a picture has shape (height, width) or (height, width, channels), "
            f"at least 1x1, not {picture.shape}"
        )
    return picture


def as_mask(mask: ArrayLike | None) -> Plane | None:
    return None if mask is None else in_any_channel(np.asarray(as_picture(mask)))


def array_frames(arrays: Iterable[ArrayLike], mask: Plane | None) -> Iterator[Frame]:
    # A camera's driver may fill the same array again and again.
    return (Frame((as_picture(array).copy(),), known_bad=mask) for array in arrays)
