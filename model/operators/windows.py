"""Sliding windows and order statistics over whole planes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[Any]


def pad(plane: Plane, radius: int | tuple[int, int], border: str) -> Plane:
    """Extend a plane by `radius`, or by (rows, columns), as a window sees it."""
    rows, columns = (radius, radius) if isinstance(radius, int) else radius
    widths = ((rows, rows), (columns, columns))
    return np.pad(plane, widths, "reflect" if border == "reflect" else "edge")


def across_the_edge(offset: int, period: int) -> int:
    """The nearest offset on the other side of the centre that is a whole number of periods away."""
    return -(-offset % period or period) if offset > 0 else offset % period or period


def window(plane: Plane, size: int | tuple[int, int], border: str) -> list[Plane]:
    """The plane shifted to each place of a square or (rows, columns) window, in reading order."""
    rows, columns = (size, size) if isinstance(size, int) else size
    padded = pad(plane, (rows // 2, columns // 2), border)
    height, width = plane.shape
    return [padded[y : y + height, x : x + width] for y in range(rows) for x in range(columns)]


def gather(plane: Plane, size: int, border: str, places: Plane) -> Plane:
    """The windows around some flat indices of a plane, with shape (size * size, len(places))."""
    padded = pad(plane, size // 2, border)
    corners = places + places // plane.shape[1] * (size - 1)
    flat, stride = padded.ravel(), padded.shape[1]
    starts = [y * stride + x for y in range(size) for x in range(size)]
    return np.stack([flat[start:].take(corners) for start in starts])


def box_sum(plane: Plane, size: int, border: str, dtype: type = np.uint8) -> Plane:
    """The sum of each window. The default dtype suits counting flags."""
    padded: Plane = pad(plane, size // 2, border).astype(dtype)
    height, width = plane.shape
    columns = sum((padded[y : y + height] for y in range(1, size)), padded[:height])
    return sum((columns[:, x : x + width] for x in range(1, size)), columns[:, :width])


def ranked(values: Sequence[Plane] | Plane, keep: int | None = None) -> list[Plane]:
    """Sort arrays against each other, element by element, and `keep` the smallest or all.

    An insertion sort of whole arrays is far quicker than sorting each window on its own.
    """
    ordered: list[Plane] = []
    for value in values:
        for rank, other in enumerate(ordered):
            ordered[rank], value = np.minimum(other, value), np.maximum(other, value)
        if len(ordered) != keep:
            ordered.append(value)
    return ordered


def within(value: Plane, *planes: Plane) -> Plane:
    """`value`, which lies among these planes' values or is 0. Compiled, it takes fewer bits."""
    return value.traced_within(planes) if hasattr(value, "traced_within") else value


def distance(a: Plane, b: Plane) -> Plane:
    """|a - b| without leaving an unsigned dtype."""
    return np.maximum(a, b) - np.minimum(a, b)


def midpoint(a: Plane, b: Plane) -> Plane:
    """(a + b + 1) >> 1 without leaving an unsigned dtype."""
    return (a | b) - ((a ^ b) >> 1)


def rounded_mean(total: Plane, count: Plane | int) -> Plane:
    """total / count, rounded half up."""
    return (2 * total + count) // (2 * count)


def median_of_good(samples: Plane, good: Plane) -> Plane:
    """The median of each gathered window's good samples. Every window must hold one."""
    count = good.view(np.uint8).sum(axis=0, dtype=np.uint8).astype(np.intp)
    # Less one, False is all ones: the bad samples sort last.
    bad_on_top = samples | (good.astype(samples.dtype) - 1)
    ordered = np.stack(ranked(bad_on_top, keep=int(count.max(initial=0)) // 2 + 1))
    each = np.arange(len(count))
    lower, upper = (ordered.take(rank * len(count) + each) for rank in (count - 1 >> 1, count >> 1))
    return midpoint(lower, upper)


def grow_median(
    plane: Plane, bad: Plane, needed: dict[int, int], border: str
) -> tuple[Plane, Plane]:
    """Replace each bad sample by the median of the good ones in the smallest window with enough.

    `needed` maps each window size to that number. Returns the result, and the flat indices of
    the bad samples that no window could serve.
    """
    result, good, waiting = plane.copy(), ~bad, np.flatnonzero(bad)
    for size, enough in needed.items():
        served = box_sum(good, size, border).take(waiting) >= enough
        places, waiting = waiting[served], waiting[~served]
        samples, usable = gather(plane, size, border, places), gather(good, size, border, places)
        result.put(places, median_of_good(samples, usable))
    return result, waiting


#: A large picture is sampled in this many squares each way, with sides of this length.
SQUARES, SIDE = 4, 128


def squares_of(shape: tuple[int, ...], side: int = SIDE) -> list[tuple[slice, slice]]:
    """A small picture whole, or squares from all over a large one, each at an even place."""

    def spans(length: int) -> list[slice]:
        if length <= SQUARES * side:
            return [slice(0, length)]
        starts = np.linspace(0, length - side, SQUARES).astype(int) & ~1
        return [slice(start, start + side) for start in starts]

    return [(rows, columns) for rows in spans(shape[0]) for columns in spans(shape[1])]


def sampled(picture: Plane, side: int = SIDE) -> Plane:
    """The `squares_of` a picture, side by side as one."""
    if max(picture.shape[:2]) <= SQUARES * side:
        return picture
    rows, columns = (
        np.unique(np.r_[spans]) for spans in zip(*squares_of(picture.shape, side), strict=True)
    )
    return picture[rows][:, columns]
