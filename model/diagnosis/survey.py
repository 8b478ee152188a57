"""What kinds of damage a picture shows, judged on tiles of it. Amounts are in 8-bit steps."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..filter import planes, strips
from ..filters.scratch import CONTRAST
from ..operators import marks
from ..operators.noise import Outliers, outliers_in
from ..operators.tables import fitted
from ..operators.windows import Plane, pad, steps_in, window
from ..options import top_of
from .artwork import is_drawn
from .railings import is_one_of_a_row

#: About how many samples are looked at, and the least side of a tile.
BUDGET, TILE_SIDE = 1 << 21, 128
#: Detail seldom gets scores this high, over this many rows or on this many samples together.
LINE_SCORE, LINE_LENGTH = 11, 48
BLOTCH_SCORE, BLOTCH_AREA = 14, 12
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
    most = min(max((ends[1] - ends[0]).bit_length(), 8), bits)
    if most == 8:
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
        return most
    spread, (grain, detail) = (
        np.ptp(np.quantile(value, (0.005, 0.995))),
        np.quantile(step, (0.5, 0.95)),
    )
    # A detector frame is far smoother than a photograph of the same range, so fainter hits show.
    # One with nothing but grain must not be scaled up until that looks like noise.
    span = max(min(spread, 16 * detail), spread / 4, 40 * grain)
    return min(max(int(span).bit_length(), 8), most)


def outlier_shares(
    tiles: Sequence[Plane], shift: int, ends: tuple[int, int], known: Outliers = ()
) -> tuple[float, float]:
    """The share of flat places that hold an outlier, and one with a value in `ends`."""
    counts = np.zeros(4, int)
    for tile, (flat, outliers) in zip(tiles, known or outliers_in(tiles, shift)):
        extreme = outliers & ((tile == ends[0]) | (tile == ends[1]))
        alike = [other == tile for other in window(tile, 3, "reflect")[::2]]
        lined = extreme & (alike[0] & alike[4] | alike[1] & alike[3])
        counts += [np.count_nonzero(flags) for flags in (flat, outliers, extreme, lined)]
    flat_count, outlier_count, salt, in_lines = counts.tolist()
    # The four nearest neighbours cannot tell a diagonal hairline from salt.
    if 4 * in_lines > 3 * salt:
        outlier_count, salt = outlier_count - in_lines, salt - in_lines
    # A handful of outliers in a tiny picture says little about their density.
    return outlier_count / (flat_count + 16), max(salt - 3, 0) / (flat_count + 16)


def dark_share(tiles: Sequence[Plane], shift: int, known: Outliers) -> float:
    """The share of flat places with an outlier below its neighbours. A sensor has few."""
    flat_count = dark_count = 0
    for tile, (flat, outliers) in zip(tiles, known or outliers_in(tiles, shift)):
        flat_count += int(np.count_nonzero(flat))
        dark_count += int(np.count_nonzero(outliers & (tile < window(tile, (1, 3), "reflect")[0])))
    return max(dark_count - 3, 0) / (flat_count + 16)


def has_grain(tiles: Sequence[Plane]) -> bool:
    """Whether most samples differ from their neighbours, as a sensor's noise makes them."""
    return bool(np.median(steps_in(tiles)) > 0)


def is_smooth(tiles: Sequence[Plane]) -> bool:
    """Whether the picture has next to no edges or texture, for its range."""
    return bool(16 * np.quantile(steps_in(tiles), 0.95) < max(np.ptp(tile) for tile in tiles))


def has_specks(tiles: Sequence[Plane], shift: int) -> bool:
    """Whether samples stand out from all around them by far more than grain or detail does."""
    strong, others = speck_counts(tiles, shift)
    return strong > 0 or others > 3 + sum(tile.size for tile in tiles) // 200_000


def speck_counts(tiles: Sequence[Plane], shift: int) -> tuple[int, int]:
    """How many do so strongly, and how many faintly or from their nearest neighbours only."""

    def lone(tile: Plane, size: int, gaps: tuple[int, ...]) -> list[int]:
        others = window(tile, size, "reflect")
        del others[size * size // 2]
        least, most = (reduce(pick, others).astype(np.int32) for pick in (np.minimum, np.maximum))
        gap = np.maximum(tile - most, least - tile)
        gap = gap[gap >= 3 * (most - least)]
        return [int(np.count_nonzero(gap >= each << shift)) for each in gaps]

    faint, strong = np.sum([lone(tile, 5, (32, 64)) for tile in tiles], axis=0)
    crowded = sum(lone(tile, 3, (64,))[0] for tile in tiles if not is_drawn([tile], shift))
    return int(strong), int(max(faint, crowded))


def has_marks(tiles: Sequence[Plane], shift: int, bits: int) -> bool:
    """Whether `scratch` is sure of a long line or of a blotch."""
    return marked_share(tiles, shift, (0, top_of(bits))) > 0


def marked_share(tiles: Sequence[Plane], shift: int, ends: tuple[int, int]) -> float:
    """The share of samples that `scratch` is sure of, or 0 if they hold no long line or blotch."""
    share, evidence = marks_in(tiles, shift, ends)
    return share if evidence >= 1 else 0


def marks_in(tiles: Sequence[Plane], shift: int, ends: tuple[int, int]) -> tuple[float, float]:
    """That share; and the evidence: 1 or more for such a mark, and less for a short line."""
    from scipy import ndimage  # slow to import, and no filter needs it

    contrast, drawn = int(CONTRAST.default_for(8)) << shift, is_drawn(tiles, shift)
    # On the lightest or darkest tone, strokes of print and rules are just like marks.
    if drawn and np.median([np.median(tile) for tile in tiles]) in ends:
        return 0, 0
    codes, found = marks.step_codes(contrast, max(ends[1].bit_length(), 8)), 0.0
    edge_count = unexplained = sure = 0
    parts = [
        tile[padded] for tile in tiles for _, padded, _ in strips(tile.shape, LINE_LENGTH // 2)
    ]
    for part in parts:
        pairs = marks.scores(part.astype(np.int32), codes, fitted("scratch"), "reflect")
        scores = [final for _, final in pairs]
        vertical, horizontal, blotches = scores
        if found < 1:
            lines = _line_evidence(part, vertical) + _line_evidence(part.T, horizontal.T)
            found = max(found, lines, _holds_blotch(part, blotches))
        sure += int(np.count_nonzero(marks.greatest(scores) >= LINE_SCORE))
        if drawn:
            marked = ndimage.maximum_filter(marks.greatest(scores) >= marks.MARKED, 3)
            edges = ndimage.morphological_gradient(part, 3) >= contrast
            edge_count += int(np.count_nonzero(edges))
            unexplained += int(np.count_nonzero(edges & ~marked))
    size = sum(part.size for part in parts)
    # On another flat tone, they are damage only if there is nothing else, and are not a pattern.
    if drawn and not 200 * unexplained <= edge_count < size / 3:
        return 0, 0
    return sure / size, found


def _is_hard(crossings: Plane) -> bool:
    """Whether most of these rows go in and out of a mark in single steps."""
    steps = np.diff(crossings)
    weaker = np.minimum(steps.max(1), -steps.min(1))
    return bool(np.median(weaker / np.maximum(np.ptp(crossings, axis=1), 1)) >= HARD_EDGE)


def _rows_with_a_line(tile: Plane, score: Plane) -> int:
    """How many rows the long lines with hard edges cross in all, down one column or leaning."""
    from scipy import ndimage

    sure, needed = score >= LINE_SCORE, min(LINE_LENGTH, max(len(score), 16))
    sure[:, :2] = sure[:, -2:] = False  # the inner edge of a frame
    padded, crossed = pad(tile.astype(np.int32), (0, 3), "reflect"), np.zeros(tile.shape, bool)
    straight = ndimage.minimum_filter1d(sure, needed, axis=0, mode="constant")
    for column in np.flatnonzero(straight.any(axis=0)):
        rows = ndimage.maximum_filter1d(straight[:, column], needed)
        crossings = padded[rows, column : column + 7]
        if _is_hard(crossings) or _is_hard(crossings.mean(axis=0, keepdims=True)):
            middles = np.full(np.count_nonzero(rows), column)
            crossed[rows, column] |= not is_one_of_a_row(tile, np.flatnonzero(rows), middles)
    labels, _ = ndimage.label(sure, np.ones((3, 3)))
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        if rows.stop - rows.start >= needed:
            line = labels[rows, columns] == number
            middles = (line * np.arange(columns.start, columns.stop)).sum(1) // line.sum(1)
            if _is_hard(np.take_along_axis(padded[rows], middles[:, None] + np.arange(7), 1)):
                crossed[rows, columns] |= line & (not is_one_of_a_row(tile, np.r_[rows], middles))
    return int(np.count_nonzero(crossed[:, 1:] > crossed[:, :-1]))


def _line_evidence(tile: Plane, score: Plane) -> float:
    """From 1 up, a scratch. A mast or a rope can look just like one, but seldom for as far."""
    return _rows_with_a_line(tile, score) / min(len(tile) / 3, 3 * LINE_LENGTH)


def _holds_blotch(tile: Plane, score: Plane) -> bool:
    """Whether a patch is large enough, roughly round, and has hard edges all about it."""
    from scipy import ndimage

    labels, _ = ndimage.label(score >= BLOTCH_SCORE)
    padded = pad(tile.astype(np.int32), 3, "reflect")
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        patch = labels[rows, columns] == number
        if patch.sum() >= BLOTCH_AREA and max(patch.shape) <= 2 * min(patch.shape) + 3:
            around = padded[rows.start : rows.stop + 6, columns.start : columns.stop + 6]
            if _is_hard(around[3:-3]) and _is_hard(around.T[3:-3]):
                return True
    return False


odd_shares = outlier_shares  # its released name
