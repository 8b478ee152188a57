"""How much a run changed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned


@dataclass
class Tally:
    samples: int = 0
    changed: int = 0
    #: Those of the changed samples that were NaN or infinite.
    filled: int = 0

    def count(self, cleaned: Cleaned) -> None:
        for before, after in zip(cleaned.frame.planes, cleaned.planes):
            self.add(before, np.asarray(after))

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
        return self

    def __str__(self) -> str:
        share = np.format_float_positional(
            100 * self.changed / max(self.samples, 1), 3, fractional=False, trim="-"
        )
        filled = f", of which {self.filled:,} were NaN or infinite" if self.filled else ""
        return f"changed {self.changed:,} of {self.samples:,} samples ({share}%){filled}"
