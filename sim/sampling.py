"""Choosing configurations to test, from the filters' own declarations."""

from typing import Any

import numpy as np

from unspeck.hw.rtl.config import FRAME_STORES, CoreConfig
from unspeck.model.defects import Defects
from unspeck.model.filter import Filter
from unspeck.model.operators.tables import USED_BITS
from unspeck.model.options import Option, OptionValue, top_of
from unspeck.model.registry import find_filter

from .engine import NARROWEST_BUILD

#: Narrow cores flush quickly, and their widest frame is cheap to send.
TEST_WIDTH = 64
#: These go only with some values of the others, as does `stages` 0, and have tests of their own.
_APART = ("detect", "mosaic", "phase")


def default_config(name: str) -> CoreConfig:
    """A filter at its defaults, at the width whose export is most likely to be cached."""
    takes_neighbours = find_filter(name).neighbours
    return CoreConfig.make(name, max_width=TEST_WIDTH if takes_neighbours else NARROWEST_BUILD)


def _buildable(option: Option) -> tuple[OptionValue, ...]:
    choices = option.in_core or option.choices
    return choices[1:] if option.name == "stages" else choices


def every_option_value(filter: Filter) -> list[dict[str, Any]]:
    """The defaults, then as few sets of options as hold every other value that is built in."""
    others: dict[str, list[object]] = {}
    for option in filter.options:
        if option.name in _APART:
            continue
        if option.choices and not option.runtime:
            others[option.name] = [value for value in option.choices if value != option.default]
            others[option.name] = [v for v in others[option.name] if v in _buildable(option)]
        elif option.optional:
            others[option.name] = [3]
        elif not option.runtime:
            assert option.limits is not None
            least, most = option.limits(8)
            nudge = (most - least) // 12
            usual = int(option.default_for(8))
            others[option.name] = [usual + nudge if usual + nudge <= most else usual - nudge]
    rounds = max(map(len, others.values()))
    sets = [{name: v[n] for name, v in others.items() if n < len(v)} for n in range(rounds)]
    return [{}, *sets]


def random_config(filter: Filter, random: np.random.Generator, **fixed: Any) -> CoreConfig:
    """Any format and options, but for those given."""

    def any_of(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    bits = fixed.get("bits", any_of(*range(8, 17)))
    colour = any_of({}, {"channels": 3}, {"bayer": True})
    options = {
        option.name: any_of(*_buildable(option))
        for option in filter.options
        if option.choices and option.name not in _APART
    }
    if {"low", "high"} <= {option.name for option in filter.options}:
        low, high = (any_of(0, int(random.integers(1, top_of(bits) // 10))) for _ in range(2))
        options |= {"low": low, "high": top_of(bits) - high}
    if USED_BITS in filter.options:
        options[USED_BITS.name] = any_of(*range(8, bits + 1))
    drawn = {
        "bits": bits,
        "pixels_per_clock": any_of(1, 2, 4),
        "max_width": any_of(16, 36, TEST_WIDTH),
        "ram": any_of("inferred", "inferred", "ecp5"),
        **({} if fixed.keys() & {"channels", "bayer"} else colour),
    }
    if filter.single_lane:
        drawn |= {"pixels_per_clock": 1, "bayer": False}
    if filter.neighbours:
        drawn |= {"frame_store": any_of(*FRAME_STORES)}
        drawn |= {"max_height": TEST_WIDTH} if (drawn | fixed)["frame_store"] == "axi" else {}
    return CoreConfig.make(filter.name, **(drawn | options | fixed))


def random_defects(
    random: np.random.Generator, size: tuple[int, int], count: int, patterns: bool = False
) -> Defects:
    """Up to `count` defects, with runs that keep a table busy and some in the frame's corners."""
    height, width = size
    rows, columns = (frozenset(random.integers(0, n, count // 16).tolist()) for n in size)
    places = [0, width - 1, width, height * width - 1]
    while len(places) < count:
        first = int(random.integers(height * width))
        places += range(first, height * width, random.choice((1, 3, 4)))[: random.integers(1, 9)]
    kept = places[: count - len(rows) - len(columns)]
    grids = (
        tuple(range(random.integers(9), n, random.integers(2, 12)) for n in (width, height))
        for _ in range(3 * patterns)
    )
    pixels = frozenset((n % width, n // width) for n in kept)
    return Defects(pixels, rows, columns, frozenset((xs, ys) for xs, ys in grids))
