"""Tells a fence or a window's bars from scratches: they come in a row, evenly spaced."""

import numpy as np

from ..operators.windows import Plane

#: The widest spacing that is tried, and the least.
WIDEST, NARROWEST = 48, 4
#: A bar's neighbours stand out by at least this share of what it does.
ALIKE = 0.4
#: A line that crosses this share of the picture may be one of a sensor's or a scanner's stripes.
WHOLE = 0.95


def is_one_of_a_row(tile: Plane, rows: Plane, middles: Plane) -> bool:
    """Whether two more lines run beside one that crosses these rows at these columns."""
    if len(rows) >= WHOLE * len(tile):
        return False
    reach = 2 * WIDEST + 5
    columns = middles[:, None] + np.arange(-reach, reach + 1)
    across = tile[rows[:, None], columns.clip(0, tile.shape[1] - 1)].astype(np.float32)
    ridges = np.median(across[:, 3:-3] - (across[:, :-6] + across[:, 6:]) / 2, axis=0)
    middle = reach - 3
    own = max(ridges[middle - 1 : middle + 2], key=abs)
    is_bar = ridges * own > ALIKE * own**2
    near = np.convolve(is_bar, np.ones(3), "same") > 0
    return any(
        is_bar[middle + way * pitch]
        and (near[middle - way * pitch] or near[middle + 2 * way * pitch])
        for pitch in range(NARROWEST, WIDEST + 1)
        for way in (-1, 1)
    )
