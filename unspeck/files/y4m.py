"""YUV4MPEG2, the uncompressed video that FFmpeg pipes carry. Headers are passed on as they came."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import BinaryIO

import numpy as np

from unspeck.base.errors import InputError

from . import losses
from .frames import ClipFormat, SidePacket, Video, VideoFrame, VideoWriter
from .picture import native
from .reading import ReadOptions

MAGIC = b"YUV4MPEG2"
LONGEST_LINE = 4096
COLOUR_TAG = re.compile(
    r"(?P<layout>mono|411|420|422|444)(?:jpeg|mpeg2|paldv|(?P<alpha>alpha)|p?(?P<bits>8|9|1[0-6]))?"
)
RANGES = {"FULL": True, "LIMITED": False}
SITINGS = {"420jpeg": "center", "420mpeg2": "left", "420paldv": "topleft"}


def _ratio(text: str) -> Fraction | None:
    """None for 0:0, which stands for unknown."""
    above, _, below = text.partition(":")
    return Fraction(int(above), int(below)) if int(above) > 0 and int(below or 0) > 0 else None


def _format(header: bytes, options: ReadOptions) -> ClipFormat:
    words = header.decode("latin-1").split()[1:]
    tags = {word[0]: word[1:] for word in words}
    extras = dict(word[1:].partition("=")[::2] for word in words if word[0] == "X")
    if not (tags.get("W", "").isdecimal() and tags.get("H", "").isdecimal()):
        raise ValueError("its header gives no width or height")
    width, height = int(tags["W"]), int(tags["H"])
    options.check_size(width, height)
    name = tags.get("C") or extras.get("YSCSS", "420")
    if not (colour := COLOUR_TAG.fullmatch(name.lower())):
        raise InputError(f"its colour layout {name!r} is unknown; convert it to 420, 422 or 444")
    grey = colour["layout"] == "mono"
    return ClipFormat(
        width=width,
        height=height,
        colour="gray" if grey else "yuv",
        subsampling="444" if grey else colour["layout"],
        bits=int(colour["bits"] or 8),
        alpha=bool(colour["alpha"]),
        rate=_ratio(tags.get("F", "0:0")) or ClipFormat.rate,
        aspect=_ratio(tags.get("A", "0:0")),
        interlacing=tags.get("I", "p"),
        full_range=RANGES.get(extras.get("COLORRANGE", "")),
        source=header,
        siting=SITINGS.get(name.lower()),
    )


def read(file: BinaryIO, options: ReadOptions) -> Video:
    header = file.readline(LONGEST_LINE)
    if not header.startswith(MAGIC):
        what = "is not Y4M video" if header else "is empty"
        raise InputError(f"it {what}; FFmpeg makes Y4M with -f yuv4mpegpipe")
    if not header.endswith(b"\n"):
        raise ValueError("its header does not end")
    format = _format(header, options)
    if file.seekable():
        start, samples = file.tell(), sum(rows * columns for rows, columns in format.plane_shapes)
        frame_bytes = len(b"FRAME\n") + samples * np.dtype(format.dtype).itemsize
        format = replace(format, frame_count=(file.seek(0, 2) - start) // frame_bytes)
        file.seek(start)
    return Video(format, _frames(file, format))


def _frames(file: BinaryIO, format: ClipFormat) -> Iterator[VideoFrame]:
    for number in count(1):
        if not (marker := file.readline(LONGEST_LINE)):
            return
        if not (marker.startswith(b"FRAME") and marker.endswith(b"\n")):
            raise ValueError(f"frame {number} does not start where the header says")
        planes = []
        for rows, columns in format.plane_shapes:
            size = rows * columns * np.dtype(format.dtype).itemsize
            if len(data := file.read(size)) < size:
                raise ValueError(f"it ends inside frame {number}")
            planes.append(native(np.frombuffer(data, format.dtype).reshape(rows, columns)))
        mixed = format.interlacing == "m" and re.search(rb" I.i", marker) is not None
        yield VideoFrame(planes, mixed or format.interlacing in ("t", "b"), marker)


def _header(format: ClipFormat) -> bytes:
    layout = "mono" if format.colour == "gray" else format.subsampling
    if format.bits > 8:
        layout += f"{'' if format.colour == 'gray' else 'p'}{format.bits}"
    layout += "alpha" * format.alpha
    known = COLOUR_TAG.fullmatch(layout) and (layout == "444alpha" or not format.alpha)
    if format.colour == "gbr" or not known:
        kind = "RGB" if format.colour == "gbr" else layout
        raise InputError(f"Y4M cannot hold {kind} video; write a .mkv file")
    sited = next((tag for tag, each in SITINGS.items() if each == format.siting), "420jpeg")
    words = [
        f"W{format.width} H{format.height} F{format.rate.numerator}:{format.rate.denominator}",
        f"I{format.interlacing}",
        "A{}:{}".format(*(format.aspect.as_integer_ratio() if format.aspect else (0, 0))),
        f"C{sited}" if layout == "420" else f"C{layout}",
    ]
    words += [f"XCOLORRANGE={name}" for name, full in RANGES.items() if full == format.full_range]
    return b" ".join([MAGIC, *map(str.encode, words)]) + b"\n"


def writer(file: BinaryIO, format: ClipFormat) -> VideoWriter:
    header = format.source if isinstance(format.source, bytes) else _header(format)
    # FFmpeg reads a header of only so many bytes, so the record is one word.
    file.write(header[:-1] + b" XSALVAGED\n" if format.damage else header)

    def add(item: VideoFrame | SidePacket) -> None:
        if isinstance(item, SidePacket):
            losses.warn("Y4M holds only the picture, so audio and other streams are left out")
            return
        file.write(item.source if isinstance(item.source, bytes) else b"FRAME\n")
        for plane in item.planes:
            file.write(np.ascontiguousarray(plane, format.dtype).data)
        file.flush()  # whatever reads a pipe gets each frame as soon as it is done

    return add
