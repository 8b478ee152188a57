"""The C++ compiler, and whichever simulator there is to turn Verilog into C++."""

import os
import shlex
import shutil
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from unspeck.base.errors import InputError, ToolError
from unspeck.hw.tools import run_tool

SIMULATORS = ("verilator", "cxxrtl")
GET_VERILATOR = (
    "Debian, Ubuntu: sudo apt install verilator; macOS: brew install verilator; "
    "or conda install -c conda-forge verilator"
)


def compiler() -> list[str]:
    named = shlex.split(os.environ.get("CXX", ""))
    for command in [named] if named else (["g++"], ["clang++"], ["c++"]):
        if shutil.which(command[0]):
            return command
    raise ToolError(
        "simulating a core needs a C++ compiler; install g++ (Debian, Ubuntu: sudo apt install "
        "g++; Fedora: sudo dnf install gcc-c++; macOS: xcode-select --install), or name one in CXX"
    )


@cache
def _version(*command: str) -> str:
    return run_tool([*command, "--version"], Path()).stdout


def compiler_version() -> str:
    return _version(*compiler())


def simulator() -> str:
    """The one that `UNSPECK_SIMULATOR` names, or else Verilator if there is one."""
    from .verilator import find_verilator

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
    from .verilator import find_verilator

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
    from . import cxxrtl, verilator

    chosen = {"verilator": verilator.build, "cxxrtl": cxxrtl.build}[simulator()]
    return chosen(files, top, output=output, link_flags=link_flags, optimisation=optimisation)
