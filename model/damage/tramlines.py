"""Draws line scratches: soft, partly transparent, leaning, wandering and uneven."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..operators.windows import Plane
from .hits import Shape, log_uniform


class Tramline(NamedTuple):
    column: float
    #: Columns for each row.
    slant: float
    half_width: float
    opacity: float
    #: 0 for black, or 1 for white.
    tone: int
    #: It wanders so many columns, in a turn of so many radians a frame.
    swing: float
    pace: float

    @classmethod
    def anywhere(cls, random: Generator, width: int) -> "Tramline":
        column, slant = random.uniform(0.05, 0.95) * width, random.normal(0, 0.003)
        half_width, opacity = log_uniform(random, 0.5, 2), log_uniform(random, 0.12, 0.7)
        wander = random.uniform(0, 2.5), random.uniform(0.1, 0.4)
        return cls(
            column, slant, float(half_width), float(opacity), int(random.integers(2)), *wander
        )

    def opacities(self, random: Generator, shape: Shape, frame: int = 0) -> Plane:
        y, x = np.ogrid[: shape[0], : shape[1]]
        knots = random.uniform(0.45, 1.4, shape[0] // 40 + 2)
        strength = self.opacity * np.interp(y / 40, np.arange(len(knots)), knots)
        middle = (
            self.column + self.slant * y + self.swing * np.sin(self.pace * (frame + y / shape[0]))
        )
        opacities = strength * np.exp(-(((x - middle) / self.half_width) ** 2) / 2)
        return np.where(opacities < 0.004, 0, np.minimum(opacities, 1))


def scratched(
    frames: Iterable[Plane], lines: Iterable[Tramline], random: Generator, top: int
) -> Iterator[Plane]:
    lines = list(lines)
    for number, frame in enumerate(frames):
        mixed = np.atleast_3d(frame).astype(float)
        for line in lines:
            mixed += (line.tone * top - mixed) * line.opacities(random, frame.shape[:2], number)[
                ..., None
            ]
        yield np.rint(mixed).astype(frame.dtype).reshape(frame.shape)
