"""A full search for each block's motion, on pictures of half the size."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..compiled.fused import compiles
from ..operators.windows import Plane
from .blocks import (
    ACROSS,
    BLOCK,
    BLOCKS_BESIDE,
    CAP,
    CELL,
    CELL_BITS,
    DOWN,
    OUTSIDE,
    PENALISED_CELLS,
    PENALTY,
    ROWS,
)

#: Weave brings this much of a frame's edge in and out of view.
RIM = 3
MAX_COST = (2 * BLOCKS_BESIDE + 1) * len(ROWS) * BLOCK // CELL * CAP + PENALTY * PENALISED_CELLS


class Motion(NamedTuple):
    """For each whole block: where it is in the other frame, in pixels, and the cost of that."""

    down: Plane
    across: Plane
    cost: Plane


def cells(guide: Plane) -> Plane:
    height, width = (side - side % CELL for side in guide.shape)
    # One word holds two neighbouring samples, so no step is strided.
    pairs = np.ascontiguousarray(guide[:height, :width], np.uint8).view(np.uint16)
    wide = (pairs & 255) + (pairs >> 8)
    total = wide[0::CELL] + wide[1::CELL]
    return (total >> 10 - CELL_BITS).astype(np.int8)


def _costs(own: Plane, other: Plane, top: int, blocks: int) -> Plane:
    """The cost of each vector for one row of blocks, with shape (down, across, block)."""
    height, width = own.shape
    rows = top + np.array(ROWS)
    others = np.add.outer(DOWN, rows)
    rows_inside = (rows >= 0) & (rows < height) & (others >= 0) & (others < height)
    span = blocks * BLOCK // CELL
    columns = np.add.outer(ACROSS, np.arange(span))
    padded = np.pad(other[others.clip(0, height - 1)], ((0, 0), (0, 0), (-ACROSS[0], ACROSS[-1])))
    moved = sliding_window_view(padded, span, axis=2)[:, :, : len(ACROSS)]
    gaps = np.abs(moved - own[rows.clip(0, height - 1), None, :span])
    np.minimum(gaps, np.full(span, CAP, np.int8), out=gaps)
    gaps[~rows_inside] = OUTSIDE
    sums = gaps.sum(axis=1, dtype=np.int8).view(np.uint8)
    sums[:, (columns < 0) | (columns >= width)] = OUTSIDE * len(ROWS)
    own_cost = sum(sums[..., n :: BLOCK // CELL] for n in range(BLOCK // CELL))
    wide = np.pad(own_cost, ((0, 0), (0, 0), (BLOCKS_BESIDE,) * 2)).astype(np.int16)
    return np.asarray(sum(wide[..., n : n + blocks] for n in range(2 * BLOCKS_BESIDE + 1)))


def search(guide: Plane, other: Plane) -> Motion:
    """Of equal costs, the vector that points highest wins, and then the leftmost."""
    shape = -(-guide.shape[0] // BLOCK), guide.shape[1] // BLOCK
    found = np.zeros((3, shape[0], max(shape[1], 1)), np.int16)
    if guide.shape[0] < CELL or not shape[1]:
        return Motion(*found)
    own, other = cells(guide), cells(other)
    if compiles(guide.shape):
        from .compiled_search import search_into

        search_into(found, own, other)
        return Motion(*found)
    downs, acrosses = (np.array(each, np.int16)[:, None] for each in (DOWN, ACROSS))
    down = across = np.zeros(shape[1], np.int16)
    for row in range(shape[0]):
        apart = abs(downs - down)[:, None] + abs(acrosses - across)
        costs = _costs(own, other, row * BLOCK // CELL, shape[1])
        costs = (costs + PENALTY * np.minimum(apart, PENALISED_CELLS)).reshape(-1, shape[1])
        best = np.divmod(costs.argmin(axis=0), len(ACROSS))
        down, across = downs[best[0], 0], acrosses[best[1], 0]
        found[:, row] = CELL * down, CELL * across, costs.min(axis=0)
    return Motion(*found)


def for_each_pixel(of_blocks: Plane, shape: tuple[int, ...], scale: int = 1) -> Plane:
    """The pixels right of the last whole block belong to that block."""
    rows, columns = (np.arange(side) // (BLOCK * scale) for side in shape[:2])
    return of_blocks.take(columns, axis=1, mode="clip").take(rows, axis=0)


def compensate(frame: Plane, motion: Motion, scale: int = 1) -> tuple[Plane, Plane]:
    """Another frame, moved to lie over this one; and where that comes from its rim or beyond."""
    (height, width, *rest), side = frame.shape, BLOCK * scale
    margin, across_frame = side - ACROSS[0] * CELL * scale, np.arange(-(-width // side))
    down, across = (
        scale * each.take(across_frame, axis=1, mode="clip").astype(np.intp) for each in motion[:2]
    )
    # The frame's row or column for each line of a block: with shape (block row, line, block).
    rows = (side * np.arange(len(down))[:, None] + down)[:, None] + np.arange(side)[:, None]
    lefts = side * across_frame + across
    padded = np.pad(frame, [(0, 0), (margin, margin), *[(0, 0)] * len(rest)], "edge")
    # One item of this view is a block's whole line, wherever it starts.
    pixel = padded[0, 0].nbytes
    starts = padded.nbytes // pixel - side + 1
    lines = np.ndarray(starts, f"V{side * pixel}", np.ascontiguousarray(padded), strides=pixel)
    moved = lines[rows.clip(0, height - 1) * padded.shape[1] + (lefts + margin)[:, None]]
    moved = moved.view(frame.dtype).reshape(len(down) * side, -1, *rest)

    columns = (lefts[..., None] + np.arange(side)).reshape(len(down), 1, -1)
    near = [(at < RIM) | (at >= size - RIM) for at, size in ((rows, height), (columns, width))]
    rim = np.repeat(near[1], side, axis=1)
    at_ends = near[0].any(axis=(1, 2))
    rim[at_ends] |= near[0][at_ends].repeat(side, axis=2)
    rim = rim.reshape(moved.shape[:2])
    return moved[:height, :width], rim[:height, :width]
