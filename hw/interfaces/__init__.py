"""The ports that an exported core can have, by the names that `--interface` takes."""

from collections.abc import Callable

from unspeck.base.errors import InputError

from ..rtl.config import CoreConfig
from .axi_stream import AxiCore
from .top import Top
from .video import VideoCore, VideoToAxiCore

INTERFACES: dict[str, Callable[[CoreConfig], Top]] = {
    "axi": AxiCore,
    "video": VideoCore,
    "video-to-axi": VideoToAxiCore,
}


def top_of(config: CoreConfig) -> Top:
    if (name := config.wrapping.interface) not in INTERFACES:
        raise InputError(f"there is no interface {name!r}; choose from {', '.join(INTERFACES)}")
    return INTERFACES[name](config)
