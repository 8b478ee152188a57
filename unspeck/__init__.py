"""Streaming FPGA cores that take impulse noise, stripes, scratches and blotches out of pictures."""

from unspeck.api import VideoCleaner, clean, clean_frames, map_damage, restore
from unspeck.base.errors import InputError, ToolError, UnspeckError
from unspeck.base.former import moved_modules_of
from unspeck.base.version import __version__ as __version__
from unspeck.model.damage import damage
from unspeck.model.measures.metrics import score
from unspeck.model.registry import FILTERS

__getattr__ = moved_modules_of(__name__)
__all__ = [
    "FILTERS",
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
