"""Tells drawings, engravings and dither from damage, which their dots and strokes resemble."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..operators.noise import Outliers, outliers_in
from ..operators.windows import Plane, window

#: The most values that one channel of a dithered picture is taken to have.
DITHER_LEVELS = 16
#: The side of the blocks over which noise should be evenly spread.
BLOCK = 8


def is_drawn(tiles: Sequence[Plane], shift: int) -> bool:
    """Whether the picture is flat tones and hard edges, with none of a photograph's shading."""
    flat = shaded = 0
    for tile in tiles:
        around = window(tile, 3, "reflect")
        span = reduce(np.maximum, around) - reduce(np.minimum, around)
        flat += int(np.count_nonzero(span == 0))
        shaded += int(np.count_nonzero((span > 0) & (span < 8 << shift)))
    return flat > 10 * shaded and 8 * flat > sum(tile.size for tile in tiles)


def has_strokes(tiles: Sequence[Plane]) -> bool:
    """Whether most of what is not the ground lies in runs, as lines and letters do."""
    inked = joined = 0
    for tile in tiles:
        north, west, centre, east, south = (
            window(tile != np.median(tile), 3, "reflect")[n] for n in (1, 3, 4, 5, 7)
        )
        inked += int(np.count_nonzero(centre))
        joined += int(np.count_nonzero(centre & (north | south | west | east)))
    return 2 * joined > inked


def is_stippled(
    tiles: Sequence[Plane], shift: int, ends: tuple[int, int], known: Outliers = ()
) -> bool:
    """Whether the outliers are the picture's own dots: dither, a halftone or an engraving."""
    flags = known or outliers_in(tiles, shift)
    if sum(int(np.count_nonzero(outliers)) for _, outliers in flags) < 32:
        return False
    if all(_steps_one_level(tile, outliers) for tile, (_, outliers) in zip(tiles, flags)):
        return True
    inked = np.mean([np.mean((tile == ends[0]) | (tile == ends[1])) for tile in tiles])
    return bool(inked > 0.5) and _leaves_paper_clean(flags)


def _steps_one_level(tile: Plane, outliers: Plane) -> bool:
    """Dither moves to the next of a few levels, where noise lands on any of them."""
    levels = np.flatnonzero(np.bincount(tile.ravel()))
    if not 4 <= len(levels) <= DITHER_LEVELS:
        return False
    west, centre, _ = window(tile, (1, 3), "reflect")
    steps = abs(np.searchsorted(levels, centre[outliers]) - np.searchsorted(levels, west[outliers]))
    return bool(10 * np.count_nonzero(steps > 1) <= steps.size)


def _leaves_paper_clean(flags: Sequence[tuple[Plane, Plane]]) -> bool:
    """Whether far more of the picture lies in blocks with no outlier than chance would leave."""

    def block_counts(plane: Plane) -> Plane:
        for axis, length in enumerate(plane.shape):
            plane = np.add.reduceat(plane, range(0, length, BLOCK), axis, dtype=np.int32)
        return plane.ravel()

    flat, outliers = (np.concatenate([block_counts(each) for each in kind]) for kind in zip(*flags))
    # Halved, since black on black or white on white does not show.
    by_chance = (1 - outliers.sum() / flat.sum() / 2) ** flat
    return bool(np.average((outliers == 0) - by_chance, weights=flat) > 0.05)
