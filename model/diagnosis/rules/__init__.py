"""The rules of "auto", in the order in which they are tried.

A rule is a function from a `Trial` to a `Verdict`. It reads the measurements of `trial.survey`. It
may add a filter, with its evidence, and `trial.tiles` then show the picture as that leaves it.
"""

from collections.abc import Callable

from ..trial import Trial, Verdict
from . import found, impulses, keep, marks, sensor, threshold

Rule = Callable[[Trial], Verdict]

RULES: tuple[Rule, ...] = (
    keep.all_but_the_mask,
    keep.stipple,
    keep.counts,
    keep.what_cannot_be_judged,
    sensor.steady_series,
    sensor.known_defects,
    sensor.defects,
    sensor.bad_lines,
    sensor.hits,
    sensor.marks_on_raw_data,
    sensor.raw_data,
    impulses.salt_and_pepper,
    impulses.grain,
    impulses.dense_noise,
    marks.scratches,
    impulses.sparse_noise,
)
#: The last resort, where those have picked nothing.
FINDERS: tuple[Rule, ...] = (found.lines, found.specks, found.dust)
#: These see every choice.
LAST: tuple[Rule, ...] = (found.coloured_dots, threshold.only_sure_damage)
