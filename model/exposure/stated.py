"""What the user or the file says of the noise and the optics. It overrules what a frame shows."""

from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane
from .criteria import Criteria
from .noise import LEAST_VARIANCE, Noise, stated_by
from .scatter import of as scatter_of


class Stated(NamedTuple):
    """In levels. `gain` is in electrons for each, and `read_noise` in electrons."""

    gain: float | None = None
    read_noise: float | None = None
    bias: float = 0
    variances: Plane | None = None
    fwhm: float | None = None
    no_point_sources: bool = False

    def noise(self, plane: Plane, measured: Noise) -> Noise:
        if self.gain is None and self.read_noise is None:
            stated = None if self.variances is None else stated_by(plane, self.variances)
            return stated or measured
        slope = 1 / self.gain if self.gain else measured.slope
        if self.read_noise is None:
            floor = measured.floor - slope * (measured.bias - self.bias)
        else:
            floor = (self.read_noise * slope) ** 2
        return Noise(self.bias, float(np.clip(floor, LEAST_VARIANCE, 1e12)), min(slope, 1e12))

    def criteria(self, plane: Plane, bayer: bool, sigma: float) -> Criteria:
        found = self.noise(plane, scatter_of(plane, bayer).noise)
        variances = self.variances if self.gain is None and self.read_noise is None else None
        return Criteria(found, sigma, self.fwhm, self.no_point_sources, variances)


NOTHING = Stated()
