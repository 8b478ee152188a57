"""Streaming FPGA cores that take impulse noise, stripes, scratches and blotches out of pictures."""

from unspeck.api import VideoCleaner, clean, clean_frames, restore
from unspeck.base.errors import InputError, ToolError, UnspeckError
from unspeck.model.damage import damage
from unspeck.model.measures.metrics import score
from unspeck.model.registry import FILTERS

__version__ = "0.1.0"
__all__ = [
    "FILTERS",
    "InputError",
    "ToolError",
    "UnspeckError",
    "VideoCleaner",
    "clean",
    "clean_frames",
    "damage",
    "restore",
    "score",
]
