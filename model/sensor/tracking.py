"""Follows a sensor's noise from frame to frame, as its gain changes.

In the square-root code, noise is alike at every level and detail only adds to it. So the finest
detail is summed over short runs of a line, and the quietest eighth of the runs give the noise.
"""

from typing import Any

import numpy as np

from ..operators.marks import quarter_octaves
from ..operators.windows import Plane
from ..options import top_of
from ..state import WholeFrame
from .codes import NOISE_BITS, Codes, code_bits
from .scene import MOST_SHARPNESS

#: Samples in a run, and how far apart the four samples of a difference are.
RUN, APART = 32, 2
#: A run that is quieter than a level outvotes this many that are not.
QUIET_WEIGHT = 7
#: The estimate moves by at most this much a frame, so one odd frame cannot throw it.
SLEW = 2
#: `quarter_octaves` of a quiet run's sum, where the `noise` setting is 0.
QUIET_SUM = 25
#: The state's width, and its value until a whole frame has passed.
STATE_BITS = 6
UNMEASURED = top_of(STATE_BITS)
MOST_NOISE = 31
#: The noise floor follows the gain this far from where it was set.
MOST_STOPS = 7
#: A sample with this many leading ones may be clipped.
WHITE_BITS = 3


def level_offset(width: int) -> int:
    """What turns `quarter_octaves` of a run's sum into a `noise` setting, for codes this wide."""
    return 4 * (NOISE_BITS - width) - QUIET_SUM


def most_floor(bits: int) -> int:
    return top_of(bits - 4)


def in_use(
    measured: int, bits: int, noise: int, floor: int, sharpness: int
) -> tuple[int, int, int]:
    """The noise, its floor and the sharpness, at the gain that was measured.

    The floor grows with the gain. As the gain falls, more detail stands out of the noise.
    """
    if measured == UNMEASURED:
        return noise, floor, sharpness
    stops = min(max(measured - noise + 1 >> 1, -MOST_STOPS), MOST_STOPS)
    floor = min(floor << MOST_STOPS >> MOST_STOPS - stops, most_floor(bits))
    return measured, floor, min(sharpness - min(measured - noise >> 1, 0), MOST_SHARPNESS)


def _runs(plane: Plane) -> Plane:
    return plane[:, : plane.shape[1] // RUN * RUN].reshape(-1, RUN)


def run_levels(frame: WholeFrame, settings: dict[str, Any]) -> Plane:
    """The noise that each run stands for. Clipping hides noise, so runs near it are left out."""
    bits, channels = settings["bits"], np.atleast_3d(frame.picture)
    samples = channels[..., int(channels.shape[2] == 3)]  # green
    origin = settings["black"] - settings["noise_floor"]
    coding = Codes(bits, code_bits(bits, settings["stages"]), origin)
    codes = coding.encode(samples, None if frame.mask is None else frame.mask != 0)
    codes = np.pad(codes.astype(np.int16), (APART, 0), "reflect")
    down = codes[APART:] - codes[:-APART]
    detail = abs(down[:, APART:] - down[:, :-APART])
    sums, runs = _runs(detail).sum(axis=1, dtype=np.int32), _runs(samples)
    white = top_of(WHITE_BITS) << bits - WHITE_BITS
    is_fair = (sums > 0) & (runs.min(axis=1) > settings["black"]) & (runs.max(axis=1) < white)
    return np.asarray(quarter_octaves(sums[is_fair]) + level_offset(coding.width))


def next_noise(measured: int, frame: WholeFrame, settings: dict[str, Any]) -> int:
    given = (settings[name] for name in ("bits", "noise", "noise_floor", "sharpness"))
    noise, floor, _ = in_use(measured, *given)
    levels = run_levels(frame, settings | {"noise_floor": floor})

    def vote(level: int) -> int:
        """Above zero if the quietest eighth reach this level, and zero if there are no runs."""
        return levels.size - (QUIET_WEIGHT + 1) * int(np.count_nonzero(levels < level))

    up = sum(vote(noise + step + 1) > 0 for step in range(SLEW))
    down = sum(vote(noise - step) < 0 for step in range(SLEW))
    return min(max(noise + up - down, 0), MOST_NOISE)
