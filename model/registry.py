"""Every filter, by name."""

from importlib import import_module

from unspeck.base.errors import InputError

from .filter import Filter

#: The modules in `filters`, in the order in which they are listed to users.
NAMES = [
    *("median", "road", "rank_gap", "median_mean", "directional", "expanding"),
    *("impulse", "fill", "scratch", "sensor", "film", "tramline", "tramline_small", "transient"),
]
_declared = (import_module(f".filters.{name}", __package__).FILTER for name in NAMES)
FILTERS: dict[str, Filter] = {filter.name: filter for filter in _declared}
#: Those that need no other frame.
STILL_FILTERS = {name: filter for name, filter in FILTERS.items() if not filter.needs_sequence}


def find_filter(name: str) -> Filter:
    if not isinstance(name, str) or name not in FILTERS:
        raise InputError(f"there is no filter {name!r}; choose from {', '.join(FILTERS)}")
    return FILTERS[name]
