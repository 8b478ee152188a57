"""The sample width of pictures that are damaged or measured."""

from collections.abc import Mapping

from unspeck.base.errors import InputError

from ..operators.windows import Plane
from ..options import top_of, whole_number


def common_depth(pictures: Mapping[str, Plane], bits: int | None) -> int:
    """`bits`, or else the dtype's width, once the named pictures are known to match and to fit."""
    first_name, first = next(iter(pictures.items()))
    for name, picture in pictures.items():
        if picture.dtype.kind != "u" or picture.itemsize > 2:
            raise InputError(f"the {name} holds {picture.dtype}; convert it to uint8 or uint16")
        if picture.ndim not in (2, 3) or picture.size == 0:
            raise InputError(
                f"the {name} has shape {picture.shape}; "
                "it needs (height, width) or (height, width, channels), at least 1x1"
            )
        if (picture.shape, picture.itemsize) != (first.shape, first.itemsize):
            raise InputError(
                f"the {name} is {_described(picture)} but the {first_name} is "
                f"{_described(first)}; give pictures that match"
            )
    width = first.itemsize * 8
    bits = width if bits is None else whole_number("bits", bits, 1, width)
    for name, picture in pictures.items():
        if bits < width and (peak := int(picture.max())) > top_of(bits):
            raise InputError(
                f"the {name} holds {peak}, too much for {bits} bits; "
                f"raise bits to {peak.bit_length()}"
            )
    return bits


def _described(picture: Plane) -> str:
    height, width, *channels = picture.shape
    return f"{width}x{height} " + "".join(f"{n}-channel " for n in channels) + picture.dtype.name
