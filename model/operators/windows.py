"""Sliding windows and order statistics over whole planes."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .networks import Network, batcher_network, merging_network

Plane = NDArray[Any]


def no_flags(shape: tuple[int, ...]) -> Plane:
    """A plane of clear flags that takes no memory, and cannot be written."""
    return np.ndarray(shape, bool, b"\0", strides=(0,) * len(shape))


def is_no_flags(flags: Plane) -> bool:
    return not any(flags.strides) and not flags.flat[0]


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


def box_sum(plane: Plane, size: int, border: str, dtype: type = np.uint8) -> Plane:
    """The sum of each window. The default dtype suits counting flags."""
    columns = reduce(np.add, window(plane.astype(dtype), (size, 1), border))
    return reduce(np.add, window(columns, (1, size), border))


def _through(network: Network, values: Iterable[Plane]) -> list[Plane]:
    wires = list(values)
    for low, high in network.comparators:
        a, b = wires[low], wires[high]
        wires[low], wires[high] = np.minimum(a, b), np.maximum(a, b)
    return [wires[wire] for wire in network.outputs]


def select(values: Sequence[Plane] | Plane, ranks: Iterable[int]) -> list[Plane]:
    """Some ranks among arrays, element by element, counted from 0 for the smallest.

    A comparator network on whole arrays is far quicker than sorting each window on its own.
    """
    return _through(batcher_network(len(values), tuple(ranks)), values)


def ranked(values: Sequence[Plane] | Plane, keep: int | None = None) -> list[Plane]:
    """Sort arrays against each other, element by element, and `keep` the smallest or all."""
    return select(values, range(len(values))[:keep])


def window_ranks(plane: Plane, size: int, border: str, ranks: Iterable[int]) -> list[Plane]:
    """Some ranks in each square window. A column is sorted once, for all the windows it is in."""
    rows = [window(each, (1, size), border) for each in ranked(window(plane, (size, 1), border))]
    network = merging_network((size,) * size, tuple(ranks))
    return _through(network, (value for column in zip(*rows) for value in column))


def where_rare(
    condition: Plane, function: Callable[..., Plane], otherwise: Plane, *groups: Sequence[Plane]
) -> Plane:
    """`np.where(condition, function(*groups), otherwise)`, worked out only where it is needed.

    `function` works element by element. Compiled, it is skipped for each vector of samples that
    has no need of it.
    """
    if hasattr(condition, "traced_where_rare"):
        return condition.traced_where_rare(function(*groups), otherwise)
    places, result = np.nonzero(condition), otherwise.copy()
    if len(places[0]):
        result[places] = function(*([plane[places] for plane in group] for group in groups))
    return result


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


def mean_of(samples: Sequence[Plane]) -> Plane:
    total = reduce(np.add, samples, np.zeros_like(samples[0], np.uint32))
    return rounded_mean(total, len(samples)).astype(samples[0].dtype)


def _median_of_good(samples: Sequence[Plane], bad: Sequence[Plane]) -> Plane:
    """Of an even number of samples, with at least one good. `bad` is all ones, or 0.

    The bad ones become 0 and the top value in turn, which leaves the median in the middle.
    """
    odd, slots = np.zeros_like(bad[0], bad[0].dtype), []
    for sample, is_bad in zip(samples, bad):
        odd = odd ^ is_bad
        slots.append((sample | is_bad) ^ (odd & is_bad))
    lower, upper = select(slots, (len(slots) // 2 - 1, len(slots) // 2))
    return midpoint(np.where(odd != 0, upper, lower), upper)


def grow_median(
    plane: Plane, bad: Plane, needed: dict[int, int], border: str
) -> tuple[Plane, Plane]:
    """Replace each bad sample by the median of the good ones in the smallest window with enough.

    `needed` maps each window size to that number. Returns the result, and the bad samples that no
    window could serve.
    """
    result, waiting = plane, bad
    ones = bad.astype(plane.dtype) * np.iinfo(plane.dtype).max
    for size, enough in needed.items():
        served = waiting & (box_sum(bad, size, border) <= size * size - enough)
        around = [window(each, size, border) for each in (plane, ones)]
        for taps in around:
            del taps[len(taps) // 2]
        result, waiting = where_rare(served, _median_of_good, result, *around), waiting & ~served
    return result, waiting


#: A large picture is sampled in this many squares each way, with sides of this length.
SQUARES, SIDE = 4, 128


def _spans(length: int, side: int) -> list[slice]:
    if length <= SQUARES * side:
        return [slice(0, length)]
    starts = (n * (length - side) // (SQUARES - 1) & ~1 for n in range(SQUARES))
    return [slice(start, start + side) for start in starts]


def squares_of(shape: tuple[int, ...], side: int = SIDE) -> list[tuple[slice, slice]]:
    """A small picture whole, or squares from all over a large one, each at an even place."""
    return list(product(_spans(shape[0], side), _spans(shape[1], side)))


def sampled(picture: Plane, side: int = SIDE) -> Plane:
    """The `squares_of` a picture, side by side as one."""
    if max(picture.shape[:2]) <= SQUARES * side:
        return picture
    join = np.ma.concatenate if isinstance(picture, np.ma.MaskedArray) else np.concatenate
    rows, columns = (_spans(length, side) for length in picture.shape[:2])
    strips = join([picture[span] for span in rows])
    return np.asanyarray(join([strips[:, span] for span in columns], axis=1))
