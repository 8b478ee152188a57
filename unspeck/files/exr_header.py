"""An OpenEXR file's attributes as bytes. Its library garbles or drops some kinds."""

import struct
from typing import NamedTuple

MULTI_PART = 0x1000
#: Each attribute's name, and its type and value.
Attributes = dict[bytes, tuple[bytes, bytes]]


class Header(NamedTuple):
    """`version` holds the flags too."""

    version: int
    parts: list[Attributes]
    size: int

    @classmethod
    def of(cls, data: bytes) -> "Header":
        (version,), at, parts = struct.unpack_from("<I", data, 4), 8, list[Attributes]()
        while not parts or (version & MULTI_PART and data[at]):
            parts.append({})
            while data[at]:
                middle = data.index(0, at)
                end = data.index(0, middle + 1)
                start, (size,) = end + 5, struct.unpack_from("<I", data, end + 1)
                parts[-1][data[at:middle]] = data[middle + 1 : end], data[start : start + size]
                at = start + size
            at += 1
        return cls(version, parts, at + bool(version & MULTI_PART))

    def in_place_of(self, data: bytes) -> bytes:
        """A file with this header instead of its own, and its chunks' offsets moved to suit."""
        head = [data[:4], struct.pack("<I", self.version)]
        for part in self.parts:
            for name, (kind, value) in part.items():
                head += [name, b"\0", kind, b"\0", struct.pack("<I", len(value)), value]
            head.append(b"\0")
        head.append(b"\0" * bool(self.version & MULTI_PART))
        at, first_chunk = Header.of(data).size, len(data)
        move = sum(map(len, head)) - at
        while at < first_chunk:
            (offset,) = struct.unpack_from("<Q", data, at)
            at, first_chunk = at + 8, min(first_chunk, offset)
            head.append(struct.pack("<Q", offset + move))
        return b"".join([*head, data[at:]])
