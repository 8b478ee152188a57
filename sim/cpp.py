"""The C++ compiler."""

import os
import shlex
import shutil
from functools import cache
from pathlib import Path

from unspeck.base.errors import ToolError
from unspeck.hw.tools import run_tool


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
