"""Lines and blotches to learn from: `unspeck damage`'s kinds in every tone, and scanned cracks."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from unspeck.model.damage import damage
from unspeck.model.operators.interpolate import Inpainting, inpaint
from unspeck.model.operators.tables import Tables
from unspeck.model.operators.windows import Plane

from .descent import Traced, Unknown, backward, descend, inner, predictor_unknowns
from .pictures import patch

#: The detectors, in the order of their scores.
UPRIGHT, LEVEL, PATCH = range(3)
SHARES = {
    "stripe": 0.18,
    "streak": 0.16,
    "scratch": 0.14,
    "faint": 0.16,
    "blotch": 0.33,
    "slant": 0.03,
}


class Mark(NamedTuple):
    """The detector that should find it, how far it covers each sample, and with what."""

    detector: int
    cover: Plane
    paint: Plane


class Marked(NamedTuple):
    """A damaged picture, where it was hit, and what each detector is meant to find."""

    picture: Plane
    hit: Plane
    wanted: Plane


def _band(random: Generator, side: int, kind: str) -> Plane:
    """An vertical band, 1 to 3 wide."""
    down, right = np.mgrid[:side, :side]
    if kind in ("stripe", "streak"):
        left, width = random.integers(side), random.choice((1, 1, 1, 1, 2, 3))
        return (right >= left) & (right < left + width)
    lean = (
        random.uniform(0.25, 1)
        if kind == "slant"
        else random.uniform(0, random.choice((0.1, 0.1, 0.2)))
    )
    across = right - np.rint(
        random.uniform(0, side) + random.choice((-1, 1)) * lean * (down - side / 2)
    )
    start, end = side // 2 + random.integers(4, 4 * side, 2) * (-1, 1)
    return (across >= 0) & (across < random.integers(1, 4)) & (down >= start) & (down < end)


def _blotch(random: Generator, side: int) -> Plane:
    down, right = np.mgrid[:side, :side] - random.integers(0, side, (2, 1, 1))
    tall, wide = random.integers(1, 5, 2) if random.random() < 0.6 else random.uniform(1, 4.9, 2)
    if random.random() < 0.15:
        return (abs(down) <= tall) & (abs(right) <= wide)
    skew = random.choice((0, 0, 0, 0.4, -0.4))
    return (down / tall) ** 2 + ((right + skew * down) / wide) ** 2 <= 1


def _paint(random: Generator, clean: Plane, kind: str) -> Plane:
    if kind == "streak":
        return random.integers(0, 256, clean.shape)
    jitter = random.integers(-3, 4, clean.shape) * (
        random.random() < (0.2 if kind == "stripe" else 0.85)
    )
    if kind == "faint":
        return clean + random.integers(30, 90) * random.choice((-1, 1)) + jitter
    plain = random.integers(0, 31) + 225 * random.integers(2)
    return jitter + (plain if random.random() < 0.6 else random.integers(0, 256))


def _sharp_marks(random: Generator, clean: Plane, count: int) -> Iterator[Mark]:
    for kind in random.choice(list(SHARES), count, p=list(SHARES.values())):
        if kind == "blotch":
            for _ in range(3):
                yield Mark(PATCH, _blotch(random, len(clean)), _paint(random, clean, kind))
        else:
            turn, band = int(random.integers(2)), _band(random, len(clean), kind)
            detector = PATCH if kind == "slant" else (UPRIGHT, LEVEL)[turn]
            yield Mark(detector, np.rot90(band, turn), _paint(random, clean, kind))


def _soft_marks(random: Generator, clean: Plane) -> Iterator[Mark]:
    """Wandering cracks and motes of dust, mostly light, as a scanner blurs them."""
    side = len(clean)
    down, right = np.mgrid[:side, :side]
    for _ in range(3):
        lean, turn = random.uniform(-1, 1), int(random.integers(2))
        wander = ndimage.gaussian_filter1d(random.normal(lean, 0.6, side), 1.5).cumsum()
        apart = (right - (wander - wander.mean() + random.uniform(0, side))[:, None]) / np.hypot(
            1, lean
        )
        length = random.choice((random.uniform(1, 3), random.uniform(5, side), side, side))
        apart = np.hypot(apart, np.maximum(abs(down - random.uniform(0, side)) - length, 0))
        opacity = random.uniform(0.3, 1.1) * (
            1 + 0.7 * ndimage.gaussian_filter(random.normal(size=apart.shape), 1)
        )
        cover = (opacity * np.exp(-((apart / random.uniform(0.6, 1.5)) ** 2))).clip(0, 1)
        tone = random.uniform(200, 255) if random.random() < 0.85 else random.uniform(0, 40)
        yield Mark((UPRIGHT, LEVEL)[turn], np.rot90(cover, turn), np.full(cover.shape, tone))
    if random.random() < 0.5:
        # An opaque mote is flat on top, and only its rim is soft.
        y, x = random.uniform(0, side, 2)
        outside = np.hypot(down - y, (right - x) * random.uniform(0.8, 1.25)) - random.uniform(
            1.5, 4
        )
        cover = (1 - np.tanh(outside / random.uniform(0.6, 1.4))) / 2
        tone = random.uniform(200, 255) if random.random() < 0.7 else random.uniform(0, 40)
        yield Mark(PATCH, cover, np.full(cover.shape, tone))


def marked(random: Generator, clean: Plane, soft: bool = False) -> Marked:
    picture, wanted = clean.astype(float), np.zeros((3, *clean.shape), bool)
    marks = (
        [*_sharp_marks(random, clean, 1), *_soft_marks(random, clean)]
        if soft
        else _sharp_marks(random, clean, 3)
    )
    for mark in marks:
        picture += mark.cover * (mark.paint.clip(0, 255) - picture)
        wanted[mark.detector] |= mark.cover > 0.1
    result = np.rint(picture).astype(np.uint8)
    if random.random() < 0.1:
        result = damage(
            result, "random", random.uniform(0, 0.08), int(random.integers(2**32))
        ).picture
    hit = wanted.any(axis=0) | (abs(result - clean.astype(int)) > 8)
    # A line along the very edge cannot be told from a frame.
    wanted[UPRIGHT, :, [0, -1]] = wanted[LEVEL, [0, -1]] = False
    return Marked(result, hit, wanted)


SIDE, BATCH = 48, 6


def fit_inpainting(
    how: Inpainting,
    holes: Callable[[Generator, Plane], Plane],
    random: Generator,
    steps: int,
    slanted: tuple[int, int] = (-32, 31),
) -> dict[str, Plane]:
    """`holes` draws the mask of the bad samples for a picture."""
    pictures = [patch(random, SIDE) for _ in range(5000)]
    unknowns: dict[str, Unknown] = {}
    for name, predictor in how.named_passes:
        unknowns |= predictor_unknowns(name, predictor, slanted)

    def trial(tables: Tables) -> None:
        clean = np.stack([pictures[n] for n in random.integers(0, len(pictures), BATCH)])
        bad: Any = Traced(np.stack([holes(random, picture) for picture in clean]))
        samples: Any = Traced(np.where(bad.value, 128, clean).astype(np.int32))
        result: Any = inpaint(samples, bad, how, tables, bits=8, shift=0, border="reflect")
        error = inner(result.value - clean)
        # The gradient of each picture's PSNR, but that the smoothest do not count for too much.
        backward((result, error / (error**2 + 20 * bad.value + 0.1).mean((1, 2), keepdims=True)))

    return descend(unknowns, trial, steps)
