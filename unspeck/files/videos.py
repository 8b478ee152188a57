"""Opening and writing video of any kind. The name "-" stands for Y4M on stdin or stdout."""

import importlib.util
import sys
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from unspeck.base.errors import InputError
from unspeck.base.files import only_copy

from . import losses, y4m
from .frames import ClipFormat, Encoding, Faults, SidePacket, Video, VideoFrame, VideoWriter
from .output import copy_into
from .reading import ReadOptions, decoding, guarded
from .stills import first_bytes

STANDARD_STREAM = Path("-")
#: FFmpeg's muxer for each suffix.
CONTAINERS = {
    ".mkv": "matroska",
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mov",
    ".avi": "avi",
    ".webm": "webm",
    ".nut": "nut",
    ".ts": "mpegts",
    ".mts": "mpegts",
    ".m2ts": "mpegts",
    ".mxf": "mxf",
    ".mpg": "mpeg",
    ".mpeg": "mpeg",
}
SUFFIXES = (".y4m", *CONTAINERS)


def is_video(path: Path) -> bool:
    if path == STANDARD_STREAM or path.suffix.lower() in SUFFIXES or path.is_fifo():
        return True
    return first_bytes(path).startswith(y4m.MAGIC)


def check_output(path: Path, encoding: Encoding) -> None:
    if path == STANDARD_STREAM and sys.stdout.isatty():
        raise InputError("video would go to the terminal; pipe it on, or name a file")
    if path.suffix.lower() in CONTAINERS:
        _need_pyav(path)
    elif path.suffix.lower() != ".y4m" and path != STANDARD_STREAM and not path.is_char_device():
        raise InputError(f"cannot write video to {path}; end the name with {', '.join(SUFFIXES)}")
    elif encoding != Encoding():
        raise InputError("Y4M is uncompressed; leave --codec out, or write a .mkv file")


def _need_pyav(path: Path) -> None:
    if importlib.util.find_spec("av") is None:
        raise InputError(
            f"{path}: {path.suffix} needs PyAV; install the video extra (pip install "
            "'unspeck[video]'), or pipe Y4M through ffmpeg"
        )


@contextmanager
def open_video(path: Path, options: ReadOptions) -> Iterator[Video]:
    """To be salvaged, a file is read through first, since a header must record its damage."""
    damage = None
    if options.salvage and path.is_file():
        with _opened(path, options, faults := Faults(is_salvaged=True)) as video:
            deque(video.items, maxlen=0)
        damage = options.damaged(str(faults)) if faults else None
    elif options.salvage:
        raise InputError("--salvage reads a video twice; save it as a file first")
    with _opened(path, options, Faults(is_salvaged=options.salvage)) as video:
        yield video._replace(format=replace(video.format, damage=damage))


@contextmanager
def _opened(path: Path, options: ReadOptions, faults: Faults) -> Iterator[Video]:
    with ExitStack() as stack:
        name, kind = "standard input", "Y4M"
        if path == STANDARD_STREAM:
            if sys.stdin.isatty():
                raise InputError("nothing is piped to standard input; pipe Y4M in, or name a file")
            file: BinaryIO = sys.stdin.buffer
        else:
            name = str(path)
            plain = path.is_fifo() or first_bytes(path).startswith(y4m.MAGIC)
            if not plain and path.suffix.lower() in CONTAINERS:
                _need_pyav(path)
                kind = "video"
            file = stack.enter_context(path.open("rb"))
        with decoding(name, kind):
            if kind == "Y4M":
                video = y4m.read(file, options)
            else:
                from . import demux

                video = stack.enter_context(demux.opened(file, options, faults))
        yield Video(video.format, guarded(faults.until_unreadable(video.items), name, kind))


@contextmanager
def video_writer(
    file: BinaryIO, path: Path, format: ClipFormat, encoding: Encoding
) -> Iterator[VideoWriter]:
    """Yield a function that adds a frame to an open file, which will be called `path`."""
    if muxer_name := CONTAINERS.get(path.suffix.lower()):
        from . import mux

        with mux.writing(file, muxer_name, format, encoding) as add:
            yield add
    else:
        yield y4m.writer(file, format)


class VideoOutput:
    """No encoder starts until a frame changes. The frames before it are then read again."""

    def __init__(
        self,
        file: BinaryIO,
        path: Path,
        format: ClipFormat,
        encoding: Encoding,
        input: Path,
        reading: ReadOptions,
    ) -> None:
        self._file, self._path, self._format, self._encoding = file, path, format, encoding
        self._input, self._reading = input, replace(reading, salvage=False)
        self._stack, self._passed = ExitStack(), Counter[type]()
        self._write: VideoWriter | None = None
        self._muxer = CONTAINERS.get(path.suffix.lower())

    @contextmanager
    def opened(self) -> Iterator[None]:
        with self._stack:
            is_coded = self._muxer and not isinstance(self._format.source, bytes)
            if not is_coded or self._format.damage or self._encoding != Encoding():
                self._start()
            yield
            if self._write is None:
                self._copy()

    def _start(self) -> VideoWriter:
        writer = video_writer(self._file, self._path, self._format, self._encoding)
        self._write = write = self._stack.enter_context(writer)
        losses.check()
        if self._passed.total():
            video = self._stack.enter_context(open_video(self._input, self._reading))
            for item in video.items:
                if self._passed[type(item)]:
                    self._passed[type(item)] -= 1
                    write(item)
                if not self._passed.total():
                    break
        return write

    def add(self, item: VideoFrame | SidePacket, *, is_unchanged: bool) -> None:
        if self._write is None and is_unchanged:
            self._passed[type(item)] += 1
        else:
            (self._write or self._start())(item)

    def _copy(self) -> None:
        from . import mux

        assert self._muxer is not None
        source: Any = self._format.source
        is_alike = CONTAINERS.get(self._input.suffix.lower()) == self._muxer
        if is_alike or only_copy(self._input, self._path):
            copy_into(self._file, self._input)
            losses.forget()
        elif mux.can_copy(self._muxer, source):
            with self._input.open("rb") as original:
                mux.copy(self._file, self._muxer, source, original)
        else:
            self._start()
