"""Whichever simulator there is to turn Verilog into C++."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from unspeck.base.errors import InputError, ToolError

from . import cxxrtl, verilator
from .verilator import GET_VERILATOR, find_verilator

SIMULATORS = ("verilator", "cxxrtl")


def simulator() -> str:
    """The one that `UNSPECK_SIMULATOR` names, or else Verilator if there is one."""
    if named := os.environ.get("UNSPECK_SIMULATOR"):
        if named not in SIMULATORS:
            raise InputError(f"UNSPECK_SIMULATOR must be {' or '.join(SIMULATORS)}, not {named!r}")
        return named
    try:
        find_verilator()
    except ToolError:
        return "cxxrtl"
    return "verilator"


def describe_simulator() -> str:
    if simulator() == "verilator":
        return "the simulator is Verilator {}.{:03}".format(*find_verilator().release)
    return f"the simulator is Yosys's CXXRTL; Verilator 5 is many times faster ({GET_VERILATOR})"


def build(
    files: Mapping[str, str],
    top: str,
    *,
    output: str = "simulator",
    link_flags: Sequence[str] = (),
    optimisation: str = "-O1",
) -> Path:
    """Compile a design and its C++ driver, which sees it as Verilator's class `Vtop`."""
    chosen = {"verilator": verilator.build, "cxxrtl": cxxrtl.build}[simulator()]
    return chosen(files, top, output=output, link_flags=link_flags, optimisation=optimisation)
