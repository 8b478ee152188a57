"""Loading a bitstream with the program that the board's platform names."""

import subprocess
from pathlib import Path

from amaranth.build.run import BuildProducts

from unspeck.base.errors import ToolError

from .board import Board

INSTALL_ICEPROG = "Debian, Ubuntu: sudo apt install fpga-icestorm; or get the OSS CAD Suite"
INSTALL_OPENFPGALOADER = "Debian, Ubuntu: sudo apt install openfpgaloader; or get the OSS CAD Suite"


class _Bitstream(BuildProducts):
    def __init__(self, content: bytes) -> None:
        self._content = content

    def get(self, filename: str, mode: str = "b") -> bytes:
        return self._content


def load(board: Board, bitstream: Path) -> None:
    products = _Bitstream(bitstream.read_bytes())
    try:
        board.platform().toolchain_program(products, "unspeck")
    except FileNotFoundError as error:
        cure = board.install_programmer
        raise ToolError(f"{error.filename} was not found; install it ({cure})") from error
    except subprocess.CalledProcessError as error:
        raise ToolError(
            f"{Path(error.cmd[0]).name} could not load the {board.summary}; "
            "check that it is plugged in and that you may use its USB device"
        ) from error
