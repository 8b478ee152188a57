"""Every filter, by name."""

from unspeck.base.errors import InputError

from .filter import Filter
from .filters import (
    directional,
    expanding,
    fill,
    film,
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
        film,
    )
}
#: Those that need no other frame.
STILL_FILTERS = {name: filter for name, filter in FILTERS.items() if not filter.neighbours}


def find_filter(name: str) -> Filter:
    if not isinstance(name, str) or name not in FILTERS:
        raise InputError(f"there is no filter {name!r}; choose from {', '.join(FILTERS)}")
    return FILTERS[name]
