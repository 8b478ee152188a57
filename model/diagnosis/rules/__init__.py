"""The rules of "auto", in the order in which they are tried.

A rule is a function from a `Trial` to a `Verdict`. It may add a filter to the trial, with its
evidence, and the rules after it then see the picture as that filter leaves it.
"""

from . import impulses, keep, marks, sensor

RULES = (
    keep.all_but_the_mask,
    keep.stipple,
    keep.counts,
    keep.what_cannot_be_judged,
    sensor.raw_data,
    impulses.salt_and_pepper,
    impulses.grain,
    impulses.dense_noise,
    marks.scratches,
    impulses.sparse_noise,
)
