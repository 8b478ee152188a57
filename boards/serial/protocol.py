"""What travels on the serial link, for both of its ends. docs/boards.md describes it.

A packet is a header byte, a payload and their CRC-32, byte-stuffed between flags as in HDLC.
"""

import json
import zlib
from typing import NamedTuple

from amaranth.lib import data

from unspeck.base.errors import UnspeckError
from unspeck.base.version import __version__
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.options import flag_of

#: Raised only when packets change. A greeting that names none is from version 1.
VERSION = 1

FLAG, ESCAPE, ESCAPE_XOR = 0x7E, 0x7D, 0x20
CRC_BYTES = 4

#: From the host: abandon any frame and await a new one. The payload ends with a tag.
OPEN = 0x01
#: The answer to `OPEN`: the tag, and then the board's `Identity`.
GREETING = 0x02
#: From the board: a packet was damaged or missing, and the frame has been abandoned.
FAULT = 0x03
#: Added to a count of packets since `OPEN`. The payload is pixels, and from the board a credit.
DATA = 0x80
SEQUENCE_MASK = 0x7F

TAG_BYTES = 2
#: The pixel bytes in a full packet. A credit counts the blocks that the core took, modulo 256.
BLOCK_BYTES = 256
#: The blocks that a board can hold, and so the most that the host sends beyond its credit.
BUFFER_BLOCKS = 8


class LinkError(UnspeckError):
    """A board cannot be reached, or does not hold the design that is wanted."""


def whole_bytes(bits: int) -> int:
    return -(-bits // 8)


def opening_layout(config: CoreConfig) -> data.StructLayout:
    """The payload of `OPEN` before the tag: the core's inputs in whole bytes, lowest first."""
    widths = {"frame_width": 16, "frame_height": 16, **config.without_measurements().port_widths}
    return data.StructLayout({name: 8 * whole_bytes(width) for name, width in widths.items()})


def encode(header: int, payload: bytes = b"") -> bytes:
    body = bytes([header]) + payload
    body += zlib.crc32(body).to_bytes(CRC_BYTES, "little")
    for special in (ESCAPE, FLAG):
        body = body.replace(bytes([special]), bytes([ESCAPE, special ^ ESCAPE_XOR]))
    return bytes([FLAG, *body, FLAG])


class Packet(NamedTuple):
    header: int
    payload: bytes


class Decoder:
    """Cuts received bytes into packets."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, received: bytes) -> list[Packet | None]:
        """The packets that these bytes complete, with None for each damaged one."""
        *bodies, self._unfinished = (self._unfinished + received).split(bytes([FLAG]))
        return [self._packet(body) for body in bodies if body]

    @staticmethod
    def _packet(body: bytes) -> Packet | None:
        for special in (FLAG, ESCAPE):
            body = body.replace(bytes([ESCAPE, special ^ ESCAPE_XOR]), bytes([special]))
        content, check = body[:-CRC_BYTES], int.from_bytes(body[-CRC_BYTES:], "little")
        return Packet(content[0], content[1:]) if content and zlib.crc32(content) == check else None


class Identity(NamedTuple):
    """What a board says that it holds."""

    board: str
    config: CoreConfig

    def __str__(self) -> str:
        return f"{describe_core(self.config)} on {self.board}"

    def to_bytes(self) -> bytes:
        core = {"filter": self.config.filter.name, **_build_options(self.config)}
        fields = {"unspeck": __version__, "protocol": VERSION}
        fields |= {"board": self.board, "core": core}
        return json.dumps(fields, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, text: bytes) -> "Identity":
        cure = "build and load it again with 'unspeck board'"
        try:
            fields = json.loads(text)
            # The release itself does not matter, since a filter keeps its ports and its results.
            release, version = fields["unspeck"], fields.get("protocol", 1)
            if version not in range(1, VERSION + 1):
                raise LinkError(
                    f"the board's bitstream, from unspeck {release}, speaks protocol {version}, "
                    f"and unspeck {__version__} knows up to {VERSION}; upgrade, or {cure}"
                )
            # A core whose identity does not name a dead band was built before there was one.
            unsaid = {"dead_band": 0} if fields["core"]["filter"] == "sensor" else {}
            return cls(fields["board"], CoreConfig.make(**unsaid | fields["core"]))
        except (ValueError, TypeError, KeyError) as error:
            raise LinkError(f"the board holds a design that is not known here; {cure}") from error


def _build_options(config: CoreConfig) -> dict[str, object]:
    mosaic = {"bayer": True} if config.format.bayer else {}
    usual = {each.name: each.default for each in config.filter.options if each.is_switch}
    settings = {n: v for n, v in config.settings.items() if n not in usual or v != usual[n]}
    return {**settings, "max_width": config.format.max_width, **mosaic}


def describe_core(config: CoreConfig) -> str:
    """The filter, with the flags that build the same core."""
    options = _build_options(config).items()
    flags = (
        flag_of(name if value else f"no_{name}")
        if isinstance(value, bool)
        else f"{flag_of(name)} {value}"
        for name, value in options
    )
    return " ".join([config.filter.name, *flags])
