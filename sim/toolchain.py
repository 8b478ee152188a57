"""Whichever simulator there is to turn Verilog into C++."""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from unspeck.base.errors import AT_ONCE, InputError, ToolError

from . import builtin, verilator
from .verilator import GET_VERILATOR, find_verilator

log = logging.getLogger(__name__)
SIMULATORS = ("verilator", "builtin")


def simulator() -> str:
    """The one that `UNSPECK_SIMULATOR` names, or else Verilator if there is one."""
    if named := os.environ.get("UNSPECK_SIMULATOR"):
        if named not in SIMULATORS:
            raise InputError(f"UNSPECK_SIMULATOR must be {' or '.join(SIMULATORS)}, not {named!r}")
        return named
    try:
        find_verilator()
    except ToolError:
        return "builtin"
    return "verilator"


def describe_simulator() -> str:
    if simulator() == "verilator":
        return "the simulator is Verilator {}.{:03}".format(*find_verilator().release)
    return "the simulator is the built-in one"


@cache
def warn_if_slow() -> None:
    """Before a long job, and not after it."""
    if simulator() == "builtin" and not os.environ.get("UNSPECK_SIMULATOR"):
        log.warning(
            "with no Verilator, a large core takes up to a minute to build and runs about three "
            "times slower; to get Verilator: %s",
            GET_VERILATOR,
            extra={AT_ONCE: True},
        )


def build(
    files: Mapping[str, str],
    top: str,
    *,
    output: str = "simulator",
    link_flags: Sequence[str] = (),
    optimisation: str = "-O1",
) -> Path:
    """Compile a design and its C++ driver, which sees it as Verilator's class `Vtop`."""
    chosen = {"verilator": verilator.build, "builtin": builtin.build}[simulator()]
    return chosen(files, top, output=output, link_flags=link_flags, optimisation=optimisation)
