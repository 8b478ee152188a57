"""The host's end of the serial link: finding a board, and streaming one frame through it."""

import errno
import os
import secrets
import sys
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import serial

from . import protocol
from .protocol import BLOCK_BYTES, BUFFER_BLOCKS, SEQUENCE_MASK, Identity, LinkError, Packet
from .uart import FRAME_BITS

#: Seconds of silence after which a board is taken to have lost the thread.
TIMEOUT = 1.0
# Only the start bit of 0xFF is low, so a receiver that is out of step finds its place again.
_PREAMBLE = b"\xff\xff"


class LinkFault(Exception):
    """A frame has failed in a way that another attempt may not."""


class Link:
    """An open port. Make one with `connect`, which also sets `identity`."""

    identity: Identity

    def __init__(self, port: serial.Serial, timeout: float) -> None:
        self.port, self._timeout = port, timeout
        self._decoder = protocol.Decoder()
        self._received: deque[Packet | None] = deque()
        self._heard = False

    def find_board(self, rates: Sequence[int]) -> None:
        """Try each baud rate, first briefly and then with all the time allowed."""
        for share in (0.25, 0.5, 1):
            for rate in rates:
                try:
                    self.port.baudrate = rate
                except (ValueError, OSError):
                    continue  # beyond this bridge or its driver
                with suppress(LinkFault):
                    self.identity = self._open(b"", share)
                    return
        tried = " or ".join(f"{rate:,}" for rate in rates)
        what = "answers, but not as an unspeck serial design" if self._heard else "is silent"
        raise LinkError(
            f"{self.port.port} {what} at {tried} baud; check the port, run 'unspeck board load', "
            "and give --baud if the build had it"
        )

    def frame(self, opening: bytes, pixels: bytes, expected: int) -> Iterator[bytes]:
        """Send a frame, and yield the `expected` bytes of its result as they are verified."""
        if (found := self._open(opening)) != self.identity:
            raise LinkError(f"the board has changed to {found}; run the command again")
        blocks = range(0, len(pixels), BLOCK_BYTES)
        sent = credit = sequence = 0
        while expected:
            allowed = min(credit + BUFFER_BLOCKS, len(blocks))
            self.port.write(b"".join(_data(n, pixels, blocks[n]) for n in range(sent, allowed)))
            sent = allowed
            packet = self._next(self._deadline())
            if packet is None:
                raise LinkFault("a packet from the board was damaged")
            if packet.header == protocol.FAULT:
                raise LinkFault("a packet to the board was damaged or lost")
            if packet.header != protocol.DATA | sequence & SEQUENCE_MASK or not packet.payload:
                raise LinkFault("a packet from the board was lost")
            result, gained = packet.payload[:-1], (packet.payload[-1] - credit) % 256
            if len(result) > expected or credit + gained > sent:
                raise LinkFault("the board lost its place")
            sequence, credit, expected = sequence + 1, credit + gained, expected - len(result)
            yield result

    def _open(self, opening: bytes, patience: float = 1) -> Identity:
        """Start afresh. The tag tells this answer from all that earlier frames left on the way."""
        tag = secrets.token_bytes(protocol.TAG_BYTES)
        self.port.write(_PREAMBLE + protocol.encode(protocol.OPEN, opening + tag))
        deadline = self._deadline(patience)
        while True:
            packet = self._next(deadline)
            if packet and packet.header == protocol.GREETING and packet.payload.startswith(tag):
                return Identity.from_bytes(packet.payload.removeprefix(tag))

    def _deadline(self, patience: float = 1) -> float:
        # At a low rate, a buffer's worth of stuffed bytes may be ahead of the answer.
        backlog = 2 * BLOCK_BYTES * BUFFER_BLOCKS * FRAME_BITS / self.port.baudrate
        return time.monotonic() + patience * self._timeout + backlog

    def _next(self, deadline: float) -> Packet | None:
        while not self._received:
            late = time.monotonic() > deadline
            received = self.port.read(max(self.port.in_waiting, 1))
            self._heard |= bool(received)
            self._received.extend(self._decoder.feed(received))
            if late and not any(self._received):
                raise LinkFault("the board stopped answering")
        return self._received.popleft()


def _data(number: int, pixels: bytes, start: int) -> bytes:
    header = protocol.DATA | number & SEQUENCE_MASK
    return protocol.encode(header, pixels[start : start + BLOCK_BYTES])


def latency_advice(wire_bytes: int, seconds: float, baud: int) -> str | None:
    """For a transfer far below the line rate, where `connect` cannot lower the bridge's timer."""
    if sys.platform == "linux" or seconds < 1 + 2 * wire_bytes * FRAME_BITS / baud:
        return None
    return "the link was mostly idle; set the USB bridge's latency timer to 1 ms in its driver"


@contextmanager
def connect(device: str, rates: Sequence[int], timeout: float = TIMEOUT) -> Iterator[Link]:
    """Open a serial port, and find the board on it at one of these baud rates."""
    try:
        port = serial.Serial(device, timeout=0.02, write_timeout=5 * timeout, exclusive=True)
    except (serial.SerialException, ValueError) as error:
        raise LinkError(f"cannot open {device}: {_why_closed(error)}") from error
    with port:
        # Linux only. An FTDI bridge otherwise sits on a short reply for 16 ms.
        with suppress(AttributeError, NotImplementedError, ValueError):
            port.set_low_latency_mode(True)
        link = Link(port, timeout)
        try:
            link.find_board(rates)
            yield link
        except OSError as error:
            if error.filename:
                raise
            raise LinkError(f"lost {device} ({error}); check the cable and try again") from error


def _why_closed(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EACCES:
        return "permission denied; join the group that owns it (often dialout) and log in again"
    if number in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it; close that one"
    reason = os.strerror(number).lower() if number else "it is not a serial port"
    return f"{reason}; 'unspeck board list' shows the ports that are there"
