"""The cores. `Core(CoreConfig.make("road"))` is an Amaranth component."""

from .rtl.config import CoreConfig
from .rtl.shell.core import Core

__all__ = ["Core", "CoreConfig"]
