"""Look-up tables: the fitted ones that ship with a filter, and the scales that index them."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from ..options import Option
from .windows import Plane

Tables = Mapping[str, Plane]

#: An 8-bit difference on a near-logarithmic scale of 16 steps.
SIZE_CODES = np.searchsorted(
    (1, 2, 3, 4, 6, 8, 12, 16, 22, 30, 40, 56, 76, 104, 144), np.arange(256), "right"
).astype(np.int32)


@cache
def fitted(name: str) -> Tables:
    """The tables that `python -m bench.fitting.<name>` wrote."""
    text = files("unspeck.model.filters").joinpath(f"{name}.json").read_text()
    return {key: np.array(entries, np.int32) for key, entries in json.loads(text).items()}


def look_up(table: Plane, *indices: Plane | int) -> Plane:
    """`table[indices]`, but quicker. Like NumPy's functions, it defers to other array types."""
    for operand in (table, *indices):
        if hasattr(operand, "__array_function__") and not isinstance(operand, np.ndarray):
            return operand.__array_function__(look_up, (type(operand),), (table, *indices), {})
    flat = indices[0]
    for size, index in zip(table.shape[1:], indices[1:], strict=True):
        flat = flat * size + index
    return table.take(flat)


def size_code(size: Plane, shift: int) -> Plane:
    """The code of a difference's size, once `shift` low bits are dropped."""
    return look_up(SIZE_CODES, np.minimum(size >> shift if shift else size, 255))


def signed_code(difference: Plane, shift: int) -> Plane:
    return np.sign(difference) * size_code(abs(difference), shift)


def numbered(tables: Tables, name: str) -> list[Plane]:
    """The tables `name.0`, `name.1` and so on."""
    return [table for key, table in tables.items() if key.rpartition(".")[0] == name]


USED_BITS = Option(
    name="used_bits",
    help="how many low bits the picture's detail spans, for one that fills little of its range",
    default=lambda bits: bits,
    limits=lambda bits: (8, bits),
)
