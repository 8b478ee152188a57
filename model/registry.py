"""Every filter, by name."""

from .errors import InputError
from .filter import Filter
from .filters import (
    directional,
    expanding,
    fill,
    impulse,
    median,
    median_mean,
    rank_gap,
    road,
    scratch,
    sensor,
)

FILTERS: dict[str, Filter] = {
    module.FILTER.name: module.FILTER
    for module in (
        median,
        road,
        rank_gap,
        median_mean,
        directional,
        expanding,
        impulse,
        fill,
        scratch,
        sensor,
    )
}


def find_filter(name: str) -> Filter:
    if not isinstance(name, str) or name not in FILTERS:
        raise InputError(f"there is no filter {name!r}; choose from {', '.join(FILTERS)}")
    return FILTERS[name]
