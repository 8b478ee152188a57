"""The tags that travel with a beat through a datapath."""

from collections.abc import Mapping

from amaranth.hdl import ShapeLike
from amaranth.lib import data

_FORMER_NAMES = {"live": "active", "void": "padding"}


def tagged_layout(fields: Mapping[str, ShapeLike]) -> data.Layout:
    """A struct in which the tags `active` and `padding` also keep their released names."""
    struct = data.StructLayout(fields)
    former = {old: struct[new] for old, new in _FORMER_NAMES.items() if new in fields}
    return data.FlexibleLayout(struct.size, dict(struct) | former)
