"""How much a run changed."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from unspeck.files.defect_list import write_defects
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned, Kind
from unspeck.values.job import Job
from unspeck.values.leave import check_matched

from .review import Review


@dataclass
class Tally:
    samples: int = 0
    changed: int = 0
    #: Those of the changed samples that were NaN or infinite.
    filled: int = 0
    #: Samples that were judged damaged and left, as --flag-only leaves them.
    flagged: int = 0
    keeps_fixed: bool = False
    #: The pixels that planning found wrong in every frame, and the first frame's bad lines.
    fixed: Plane | None = field(default=None, compare=False, repr=False)
    review: Review | None = field(default=None, compare=False, repr=False)

    @classmethod
    def for_job(cls, job: Job) -> Self:
        return cls(keeps_fixed=bool(job.defects_out), review=Review() if job.report else None)

    def count(self, cleaned: Cleaned, number: int = 0) -> None:
        if self.review is not None:
            self.review += Review.of(cleaned, number)
        if cleaned.planes is cleaned.frame.planes:
            self.flagged += sum(map(np.count_nonzero, cleaned.flags))
        if self.keeps_fixed and self.fixed is None:
            self.fixed = cleaned.kinds == Kind.FIXED
        for before, after in zip(cleaned.frame.planes, cleaned.planes):
            self.add(before, np.asarray(after))

    def finish(self, job: Job, count: int) -> None:
        """For after a file's `count` frames, and before its output replaces anything."""
        check_matched(job.leave, range(count))
        if job.defects_out and self.fixed is not None:
            write_defects(job.defects_out, self.fixed)

    def add(self, before: Plane, after: Plane) -> None:
        changed = before != after
        if before.dtype.kind == "f":
            changed &= ~np.isnan(after)
            self.filled += int(np.count_nonzero(changed & ~np.isfinite(before)))
        self.samples += before.size
        self.changed += int(np.count_nonzero(changed))

    def __iadd__(self, other: "Tally") -> Self:
        self.samples += other.samples
        self.changed += other.changed
        self.filled += other.filled
        self.flagged += other.flagged
        if other.review is not None:
            self.review = self.review or Review()
            self.review += other.review
        return self

    def __str__(self) -> str:
        share = np.format_float_positional(
            100 * self.changed / max(self.samples, 1), 3, fractional=False, trim="-"
        )
        filled = f", of which {self.filled:,} were NaN or infinite" if self.filled else ""
        flagged = f", and flagged {self.flagged:,}" if self.flagged else ""
        return f"changed {self.changed:,} of {self.samples:,} samples ({share}%){filled}{flagged}"
