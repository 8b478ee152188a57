"""Streaming FPGA cores that take impulse noise, stripes, scratches and blotches out of pictures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from unspeck.base.errors import AmbiguousDataWarning, InputError, ToolError, UnspeckError
from unspeck.base.version import __version__ as __version__

if TYPE_CHECKING:
    from unspeck.auto.refined import FILTERS
    from unspeck.model.damage import damage
    from unspeck.model.measures.metrics import score
    from unspeck.pipeline.api import VideoCleaner, clean, clean_frames, map_damage, restore

# These load on first use, so that the command can report a library that fails to load.
_HOMES = {"FILTERS": "auto.refined", "damage": "model.damage", "score": "model.measures.metrics"}


def __getattr__(name: str) -> Any:
    if name in ("files", "model"):
        return import_module(f"{__name__}.{name}")
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'pipeline.api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


__all__ = [
    "FILTERS",
    "AmbiguousDataWarning",
    "InputError",
    "ToolError",
    "UnspeckError",
    "VideoCleaner",
    "clean",
    "clean_frames",
    "damage",
    "map_damage",
    "restore",
    "score",
]
