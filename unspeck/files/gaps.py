"""The marks that a counting detector leaves at its gaps and dead pixels, in place of counts."""

import numpy as np

from unspeck.model.operators.windows import Plane


def _has_a_line(marks: Plane) -> bool:
    return bool(marks.all(axis=0).any() or marks.all(axis=1).any()) and not marks.all()


def declared_in(samples: Plane, value: float) -> Plane:
    """The pixels that have, in any channel, the value that a file declares for no data."""
    with np.errstate(over="ignore"):
        marks = np.isnan(samples) if np.isnan(float(value)) else samples == value
    return np.asarray(np.atleast_3d(marks).any(axis=2))


def marked_in(samples: Plane, *, is_detectors: bool = False) -> Plane | None:
    """The type's greatest value, or -1 and -2. Unless the file `is_detectors`, only if they make
    a whole row or column, as the gap between two modules does.
    """
    if samples.ndim != 2 or samples.dtype.kind not in "ui":
        return None
    marks = samples == np.iinfo(samples.dtype).max
    if samples.dtype.kind == "i" and samples.min() in (-1, -2) and _has_a_line(samples == -1):
        return np.asarray(marks | (samples < 0))
    return marks if marks.any() and (is_detectors or _has_a_line(marks)) else None
