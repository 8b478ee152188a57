"""Writing a video that may turn out to need no change, and is then copied and not coded again."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from unspeck.base.names import only_copy

from . import losses
from .frames import ClipFormat, Encoding, SidePacket, VideoFrame, VideoWriter
from .output import copy_into
from .reading import ReadOptions
from .videos import CONTAINERS, open_video, video_writer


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
