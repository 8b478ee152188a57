"""What kinds of damage a picture shows, judged on tiles of it. Amounts are in 8-bit steps."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from . import marks
from .artwork import is_drawn
from .filter import planes
from .filters.scratch import CONTRAST
from .noise import calm_and_odd
from .options import top_of
from .tables import fitted
from .windows import Plane, pad, window

#: About how many samples are looked at, and the least side of a tile.
BUDGET, TILE_SIDE = 1 << 21, 128
#: Detail seldom gets verdicts this high, over this many rows or on this many samples together.
LINE_VERDICT, LINE_LENGTH = 11, 48
BLOTCH_VERDICT, BLOTCH_AREA = 14, 12
#: A lens spreads each edge of a wire or a star trail, so that no one step is this share of it.
HARD_EDGE = 0.8


def tiles_of(picture: Plane, bayer: bool) -> list[Plane]:
    """Each plane, or of a large one some scattered tiles that meet every row and every column."""
    count = math.ceil(picture.size / BUDGET)
    stride = next(n for n in range(round(0.38 * count), count + 1) if math.gcd(n, count) == 1)
    tiles = []
    for plane in planes(picture, bayer):
        height, width = plane.shape
        rows = min(max(math.ceil(height / count), TILE_SIDE), height)
        columns = min(max(math.ceil(plane.size / count**2 / rows), TILE_SIDE), width)
        rows = min(max(math.ceil(plane.size / count**2 / columns), TILE_SIDE), rows)
        for n in range(count):
            top = (height - rows) * n // max(count - 1, 1)
            left = (width - columns) * (n * stride % count) // max(count - 1, 1)
            tiles.append(plane[top : top + rows, left : left + columns])
    return tiles


def used_bits(tiles: Sequence[Plane], bits: int, ends: tuple[int, int]) -> int:
    """The bits that the picture's detail spans, leaving out specks and the values in `ends`."""
    if bits == 8:
        return 8
    values, steps = [], []
    for tile in tiles:
        west, centre, east = window(tile.astype(np.int32), (1, 3), "reflect")
        middle = np.clip(centre, np.minimum(west, east), np.maximum(west, east))
        values.append(middle[(middle > ends[0]) & (middle < ends[1])])
        inside = (np.minimum(west, centre) > ends[0]) & (np.maximum(west, centre) < ends[1])
        steps.append(abs(centre - west)[inside])
    value, step = np.concatenate(values), np.concatenate(steps)
    if step.size < sum(tile.size for tile in tiles) / 1000 or not value.size:
        return bits
    spread, (grain, detail) = (
        np.ptp(np.quantile(value, (0.005, 0.995))),
        np.quantile(step, (0.5, 0.95)),
    )
    # A detector frame is far smoother than a photograph of the same range, so fainter hits show.
    # One with nothing but grain must not be scaled up until that looks like noise.
    span = max(min(spread, 16 * detail), spread / 4, 40 * grain)
    return min(max(int(span).bit_length(), 8), bits)


def odd_shares(tiles: Sequence[Plane], shift: int, ends: tuple[int, int]) -> tuple[float, float]:
    """The share of calm places that hold an odd sample, and one with a value in `ends`."""
    counts = np.zeros(4, int)
    for tile in tiles:
        calm, odd = calm_and_odd(tile, shift, "reflect")
        extreme = odd & ((tile == ends[0]) | (tile == ends[1]))
        alike = [other == tile for other in window(tile, 3, "reflect")[::2]]
        lined = extreme & (alike[0] & alike[4] | alike[1] & alike[3])
        counts += [np.count_nonzero(flags) for flags in (calm, odd, extreme, lined)]
    calm_count, odd_count, salt, in_lines = counts.tolist()
    # The four nearest neighbours cannot tell a diagonal hairline from salt.
    if 4 * in_lines > 3 * salt:
        odd_count, salt = odd_count - in_lines, salt - in_lines
    # A handful of odd samples in a tiny picture says little about their density.
    return odd_count / (calm_count + 16), max(salt - 3, 0) / (calm_count + 16)


def dark_share(tiles: Sequence[Plane], shift: int) -> float:
    """The share of calm places with an odd sample below its neighbours. A sensor has few."""
    calm_count = dark_count = 0
    for tile in tiles:
        calm, odd = calm_and_odd(tile, shift, "reflect")
        calm_count += int(np.count_nonzero(calm))
        dark_count += int(np.count_nonzero(odd & (tile < window(tile, (1, 3), "reflect")[0])))
    return max(dark_count - 3, 0) / (calm_count + 16)


def has_specks(tiles: Sequence[Plane], shift: int) -> bool:
    """Whether samples stand out from all around them by far more than grain or detail does."""

    def lone(tile: Plane, size: int, gaps: tuple[int, ...]) -> list[int]:
        others = window(tile, size, "reflect")
        del others[size * size // 2]
        least, most = (reduce(pick, others).astype(np.int32) for pick in (np.minimum, np.maximum))
        gap = np.maximum(tile - most, least - tile)
        gap = gap[gap >= 3 * (most - least)]
        return [int(np.count_nonzero(gap >= each << shift)) for each in gaps]

    faint, strong = np.sum([lone(tile, 5, (32, 64)) for tile in tiles], axis=0)
    crowded = sum(lone(tile, 3, (64,))[0] for tile in tiles if not is_drawn([tile], shift))
    few = 3 + sum(tile.size for tile in tiles) // 200_000
    return bool(strong > 0 or faint > few or crowded > few)


def has_marks(tiles: Sequence[Plane], shift: int, bits: int) -> bool:
    """Whether `scratch` is sure of a long line or of a blotch."""
    from scipy import ndimage  # slow to import, and no filter needs it

    contrast, drawn = int(CONTRAST.default_for(8)) << shift, is_drawn(tiles, shift)
    # On black or white, strokes of print and rules are just like marks.
    if drawn and np.median([np.median(tile) for tile in tiles]) in (0, top_of(bits)):
        return False
    codes, found = marks.step_codes(contrast, bits), False
    edge_count = unexplained = 0
    for tile in tiles:
        pairs = marks.verdicts(tile.astype(np.int32), codes, fitted("scratch"), "reflect")
        verdicts = [final for _, final in pairs]
        upright, level, blotches = verdicts
        found = found or _holds_line(tile, upright) or _holds_line(tile.T, level.T)
        found = found or _holds_blotch(tile, blotches)
        if found and not drawn:
            return True
        if drawn:
            marked = ndimage.maximum_filter(marks.greatest(verdicts) >= marks.MARKED, 3)
            edges = ndimage.morphological_gradient(tile, 3) >= contrast
            edge_count += int(np.count_nonzero(edges))
            unexplained += int(np.count_nonzero(edges & ~marked))
    # On another flat tone, they are damage only if there is nothing else, and are not a pattern.
    return found and 200 * unexplained <= edge_count < sum(tile.size for tile in tiles) / 3


def _is_hard(crossings: Plane) -> bool:
    """Whether most of these rows go in and out of a mark in single steps."""
    steps = np.diff(crossings)
    weaker = np.minimum(steps.max(1), -steps.min(1))
    return bool(np.median(weaker / np.maximum(np.ptp(crossings, axis=1), 1)) >= HARD_EDGE)


def _holds_line(tile: Plane, verdict: Plane) -> bool:
    """Whether a long line runs straight down one column, or leans and has hard edges."""
    from scipy import ndimage

    sure, needed = verdict >= LINE_VERDICT, min(LINE_LENGTH, max(len(verdict), 16))
    sure[:, :2] = sure[:, -2:] = False  # the inner edge of a frame
    if ndimage.minimum_filter1d(sure, needed, axis=0, mode="constant").any():
        return True
    labels, _ = ndimage.label(sure, np.ones((3, 3)))
    padded = pad(tile.astype(np.int32), (0, 3), "reflect")
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        if rows.stop - rows.start >= needed:
            line = labels[rows, columns] == number
            middles = (line * np.arange(columns.start, columns.stop)).sum(1) // line.sum(1)
            if _is_hard(np.take_along_axis(padded[rows], middles[:, None] + np.arange(7), 1)):
                return True
    return False


def _holds_blotch(tile: Plane, verdict: Plane) -> bool:
    """Whether a patch is large enough, roughly round, and has hard edges all about it."""
    from scipy import ndimage

    labels, _ = ndimage.label(verdict >= BLOTCH_VERDICT)
    padded = pad(tile.astype(np.int32), 3, "reflect")
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        patch = labels[rows, columns] == number
        if patch.sum() >= BLOTCH_AREA and max(patch.shape) <= 2 * min(patch.shape) + 3:
            around = padded[rows.start : rows.stop + 6, columns.start : columns.stop + 6]
            if _is_hard(around[3:-3]) and _is_hard(around.T[3:-3]):
                return True
    return False
