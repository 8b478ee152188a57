"""The buses that an exported core can have, by the names that `--interface` takes.

Each is a component that is made from a `CoreConfig`. Its signature is the Verilog module's ports,
and its `core` is the `whole_core` inside it.
"""

from collections.abc import Callable

from amaranth.lib import wiring

from unspeck.base.errors import InputError

from ..rtl.config import DEFAULT_INTERFACE, CoreConfig
from .axi_stream import AxiCore

INTERFACES: dict[str, Callable[[CoreConfig], wiring.Component]] = {DEFAULT_INTERFACE: AxiCore}


def top_of(config: CoreConfig) -> wiring.Component:
    if config.interface not in INTERFACES:
        names = ", ".join(INTERFACES)
        raise InputError(f"there is no interface {config.interface!r}; choose from {names}")
    return INTERFACES[config.interface](config)
