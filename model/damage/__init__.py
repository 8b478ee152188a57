"""Seeded damage, for trying and measuring filters."""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from unspeck.base.errors import InputError

from ..measures.metrics import common_depth
from ..operators.windows import Plane
from ..options import top_of, whole_number
from .shapes import Tramline, log_uniform, particle_track, scattered, specks


class Damaged(NamedTuple):
    """A damaged picture, and the samples that were hit (a hit may leave a value as it was)."""

    picture: Plane
    mask: Plane


class _Canvas:
    """A picture being damaged. Amounts are stated for 8 bits and scaled to its depth."""

    def __init__(self, picture: Plane, bits: int, random: Generator) -> None:
        self.samples = np.atleast_3d(picture.copy())
        self.mask = np.zeros(self.samples.shape, bool)
        self.height, self.width, self.channels = self.samples.shape
        self.top = top_of(bits)
        self.random = random

    def paint(self, where: object, values: Plane | int) -> None:
        self.samples[where] = np.clip(values, 0, self.top)  # type: ignore[call-overload]
        self.mask[where] = True  # type: ignore[call-overload]

    def scaled(self, amount: Plane) -> Plane:
        return np.rint(amount * (self.top / 255)).astype(np.int64)

    def tone(self) -> Plane:
        return self.scaled(self.random.integers(0, 31) + 225 * self.random.integers(0, 2, 1))

    def jitter(self, count: int) -> Plane:
        return self.scaled(self.random.integers(-3, 4, (count, 1)))

    def hits(self, density: float) -> Plane:
        return self.random.random(self.samples.shape, np.float32) < density

    def lines(self, density: float) -> list[tuple[int | slice, ...]]:
        def some(total: int) -> list[int]:
            count = max(round(density * total), int(density > 0))
            return self.random.choice(total, count, replace=False).tolist()

        rows: list[tuple[int | slice, ...]] = [(row,) for row in some(self.height)]
        return rows + [(slice(None), column) for column in some(self.width)]

    def inside(self, rows: Plane, columns: Plane) -> tuple[Plane, Plane]:
        keep = (rows >= 0) & (rows < self.height) & (columns >= 0) & (columns < self.width)
        return rows[keep], columns[keep]

    def scratch_tracks(self, density: float) -> list[tuple[Plane, Plane]]:
        tracks = []
        for _ in range(max(round(density * self.width), int(density > 0))):
            across = self.random.integers(1, 4)
            length = self.random.integers((self.height + 1) // 2, self.height + 1)
            rows = self.random.integers(0, self.height - length + 1) + np.arange(length)
            drift = self.random.uniform(-0.1, 0.1) * np.arange(length)
            left = np.rint(self.random.integers(0, self.width) + drift).astype(int)
            columns = left[:, None] + np.arange(across)
            tracks.append(self.inside(np.repeat(rows, across), columns.ravel()))
        return tracks


def _random(canvas: _Canvas, density: float) -> None:
    hits = canvas.hits(density)
    canvas.paint(hits, canvas.random.integers(0, canvas.top + 1, np.count_nonzero(hits)))


def _salt(canvas: _Canvas, density: float) -> None:
    hits = canvas.hits(density)
    canvas.paint(hits, canvas.top * canvas.random.integers(0, 2, np.count_nonzero(hits)))


def _stripes(canvas: _Canvas, density: float) -> None:
    for line in canvas.lines(density):
        canvas.paint(line, canvas.tone())


def _streaks(canvas: _Canvas, density: float) -> None:
    for line in canvas.lines(density):
        canvas.paint(line, canvas.random.integers(0, canvas.top + 1, canvas.samples[line].shape))


def _scratches(canvas: _Canvas, density: float) -> None:
    for track in canvas.scratch_tracks(density):
        canvas.paint(track, canvas.tone() + canvas.jitter(len(track[0])))


def _faint_scratches(canvas: _Canvas, density: float) -> None:
    for track in canvas.scratch_tracks(density):
        amount = canvas.scaled(canvas.random.integers(40, 81, 1) * canvas.random.choice((-1, 1)))
        canvas.paint(track, canvas.samples[track] + amount + canvas.jitter(len(track[0])))


def _blotches(canvas: _Canvas, density: float) -> None:
    down, right = np.mgrid[-4:5, -4:5]
    for _ in range(max(round(density * canvas.height * canvas.width), int(density > 0))):
        row, column = canvas.random.integers(0, (canvas.height, canvas.width))
        half_height, half_width = canvas.random.integers(1, 5, 2)
        ellipse = (down / half_height) ** 2 + (right / half_width) ** 2 <= 1
        spot = canvas.inside(row + down[ellipse], column + right[ellipse])
        canvas.paint(spot, canvas.tone() + canvas.jitter(len(spot[0])))


def _hot_pixels(canvas: _Canvas, density: float) -> None:
    random, shape = canvas.random, (canvas.height, canvas.width)
    count = max(round(density * canvas.height * canvas.width), int(density > 0))
    for channel in range(canvas.channels):
        places = (*scattered(random, shape, count, paired=0.05), channel)
        samples = canvas.samples[places].astype(np.int64)
        hot = samples + canvas.scaled(log_uniform(random, 5, 255, len(samples)))
        weak = np.rint(samples * random.uniform(0, 0.5, len(samples)))
        canvas.paint(places, np.where(random.random(len(samples)) < 0.25, weak, hot))


def _tracks(canvas: _Canvas, density: float) -> None:
    random, shape = canvas.random, (canvas.height, canvas.width)
    for _ in range(max(round(density * canvas.height * canvas.width), int(density > 0))):
        diffusion = random.choice((0, 0.45))
        width = 1 if diffusion else int(random.choice((1, 1, 2, 3)))
        length = float(log_uniform(random, 2, 60))
        rows, columns, charges = particle_track(
            random, shape, length, width=width, diffusion=diffusion
        )
        added = canvas.scaled(charges * log_uniform(random, 12, 160))
        places = rows[added > 0], columns[added > 0]
        canvas.paint(places, canvas.samples[places] + added[added > 0, None])


def _dirt(canvas: _Canvas, density: float) -> None:
    for where, opacity, tone in specks(canvas.random, (canvas.height, canvas.width), density):
        rows, columns = np.nonzero(opacity)
        places = rows + where[0].start, columns + where[1].start
        under = canvas.samples[places]
        canvas.paint(
            places, np.rint(under + (tone * canvas.top - under) * opacity[rows, columns, None])
        )


def _tramlines(canvas: _Canvas, density: float) -> None:
    for _ in range(max(round(density * canvas.width), int(density > 0))):
        line = Tramline.anywhere(canvas.random, canvas.width)
        opacities = line.opacities(canvas.random, (canvas.height, canvas.width))
        places = np.nonzero(opacities)
        under = canvas.samples[places].astype(float)
        canvas.paint(
            places, np.rint(under + (line.tone * canvas.top - under) * opacities[places][:, None])
        )


class Kind(NamedTuple):
    paint: Callable[[_Canvas, float], None]
    default_density: float
    density_means: str


KINDS = {
    "random": Kind(_random, 0.2, "share of samples"),
    "salt": Kind(_salt, 0.2, "share of samples"),
    "stripes": Kind(_stripes, 0.02, "share of rows and of columns"),
    "streaks": Kind(_streaks, 0.02, "share of rows and of columns"),
    "scratches": Kind(_scratches, 1 / 80, "scratches per column"),
    "faint-scratches": Kind(_faint_scratches, 1 / 80, "scratches per column"),
    "blotches": Kind(_blotches, 1 / 3000, "blotches per pixel"),
    "hot-pixels": Kind(_hot_pixels, 0.002, "share of samples"),
    "tracks": Kind(_tracks, 1 / 8000, "tracks per pixel"),
    "dirt": Kind(_dirt, 0.02, "share of the area"),
    "tramlines": Kind(_tramlines, 1 / 100, "scratches per column"),
}


def damage(
    picture: Plane,
    kind: str,
    density: float | None = None,
    seed: int = 0,
    *,
    bits: int | None = None,
) -> Damaged:
    """Damage a copy of a uint8 or uint16 picture.

    Noise and hot pixels hit each channel apart; the other kinds hit all channels together.
    """
    if kind not in KINDS:
        raise InputError(f"there is no damage kind {kind!r}; choose from {', '.join(KINDS)}")
    if density is None:
        density = KINDS[kind].default_density
    if not isinstance(density, Real) or not 0 <= density <= 1:
        raise InputError(f"density must be from 0 to 1 (0.2 is 20%), not {density!r}")
    picture = np.asarray(picture)
    bits = common_depth({"picture": picture}, bits)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**64 - 1))
    canvas = _Canvas(picture, bits, random)
    KINDS[kind].paint(canvas, float(density))
    return Damaged(canvas.samples.reshape(picture.shape), canvas.mask.reshape(picture.shape))
