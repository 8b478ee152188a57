"""A board's serial design in a simulator, behind a pseudo-terminal."""

import os
import select
import struct
import subprocess
import sys
import threading
from array import array
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib.resources import files
from typing import Self

from unspeck.base.errors import ToolError
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.verilog import to_verilog
from unspeck.sim.toolchain import build

from ..board import Board
from ..serial.top import serial_design
from ..serial.uart import real_rate

#: Gets the bytes on their way along one wire, and returns those that arrive.
Wire = Callable[[bytes], bytes]

_REQUEST, _ANSWER = struct.Struct("=dII"), struct.Struct("=II")
_SLICE_BITS = 640
#: A driver asks for 4,096 bytes at a time, of which two in every 64 are the bridge's status.
_USB_TRANSFER = 3968


class VirtualBoard:
    """Serves `port` while it is entered as a context. Its attributes may be changed meanwhile.

    The design is driven bit by bit at the rate that an FTDI bridge makes of the port's setting.

    Attributes
    ----------
    baud_error
        How much faster than that the bridge really runs: 0.02 for 2%.
    to_board, to_host
        Replace them to lose or damage bytes.
    latency_timer
        The seconds for which the bridge keeps bytes that do not fill a USB transfer. It is 0.016
        until a driver lowers it.
    seconds
        The simulated time for which either wire has been in use, or the bridge has kept bytes.
    """

    port: str

    def __init__(self, board: Board, config: CoreConfig, baud: int | None = None) -> None:
        if sys.platform != "linux":
            raise ToolError("the virtual board needs Linux, whose terminals take any baud rate")
        self._baud, self._fastest = baud or board.baud, board.baud
        self._hertz = board.clock_for(self._baud)
        design = serial_design(board, config, self._baud)
        sources = {
            "board.v": to_verilog(design, "board", keep_ram_contents=True),
            "bridge.cpp": files("unspeck.boards.serial").joinpath("bridge.cpp").read_text(),
        }
        self._program = build(sources, "board")
        # The longest that the design can work in silence is while a core flushes a short frame.
        self._quiet_cycles = 2 * (config.vertical_radius + 2) * config.format.max_width + 4096
        self.baud_error = self.latency_timer = self.seconds = 0.0
        self.to_board: Wire = bytes
        self.to_host: Wire = bytes

    def __enter__(self) -> Self:
        import tty

        with ExitStack() as stack:
            # The port's own end stays open too, so that it outlives each program that uses it.
            self._bridge, self._terminal = os.openpty()
            stack.callback(os.close, self._bridge)
            stack.callback(os.close, self._terminal)
            tty.setraw(self._terminal)
            os.set_blocking(self._bridge, False)
            self.port = os.ttyname(self._terminal)
            # In a session of its own, Ctrl-C reaches it only as the end of its input.
            pipe = subprocess.PIPE
            self._simulator = stack.enter_context(
                subprocess.Popen([self._program], stdin=pipe, stdout=pipe, start_new_session=True)
            )
            self._stop = threading.Event()
            self._thread = threading.Thread(target=self._serve, daemon=True)
            self._thread.start()
            stack.callback(self._thread.join)
            stack.callback(self._stop.set)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    def wait(self) -> None:
        """Serve until interrupted."""
        self._thread.join()
        raise ToolError("the virtual board's simulator has stopped; start it again")

    def _serve(self) -> None:
        cycles, quiet = _SLICE_BITS * self._hertz // self._baud, self._quiet_cycles
        kept, kept_for = b"", 0.0
        while not self._stop.is_set():
            resting = quiet >= self._quiet_cycles
            readable = select.select([self._bridge], [], [], 0.05 if resting else 0)[0]
            sent = self.to_board(os.read(self._bridge, 1 << 16)) if readable else b""
            if resting and not sent:
                continue
            busy, received = self._run(sent, cycles)
            quiet = 0 if busy else quiet + cycles
            kept += received
            elapsed = (busy or bool(kept)) * cycles / self._hertz
            if kept and quiet >= self._quiet_cycles:  # nothing more will come, so skip ahead
                elapsed = max(elapsed, self.latency_timer - kept_for)
            self.seconds += elapsed
            kept_for += elapsed * bool(kept)
            if (
                quiet >= self._quiet_cycles
                or kept_for >= self.latency_timer
                or kept[_USB_TRANSFER:]
            ):
                # Like a real bridge, it loses what the host has no room for.
                with suppress(BlockingIOError):
                    os.write(self._bridge, self.to_host(kept))
                kept, kept_for = b"", 0.0

    def _run(self, sent: bytes, cycles: int) -> tuple[bool, bytes]:
        requests, answers = self._simulator.stdin, self._simulator.stdout
        assert requests and answers
        bit_cycles = self._hertz / (
            real_rate(self._fastest, self._port_baud()) * (1 + self.baud_error)
        )
        requests.write(_REQUEST.pack(max(bit_cycles, 1), cycles, len(sent)) + sent)
        requests.flush()
        busy, count = _ANSWER.unpack(answers.read(_ANSWER.size))
        return bool(busy), answers.read(count)

    def _port_baud(self) -> int:
        from fcntl import ioctl

        from serial.serialposix import TCGETS2

        termios2 = array("I", [0] * 64)
        ioctl(self._terminal, TCGETS2, termios2)
        return termios2[10] or self._baud
