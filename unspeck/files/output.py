"""Output files that appear whole or not at all."""

import io
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from unspeck.base.files import replacing


class _PlainFile(io.FileIO):
    """A file that codecs must write through Python, where a full disk is reported as one.

    Given a descriptor, NumPy and Pillow write to it directly and lose the reason for a failure.
    """

    def __init__(self, scratch: Path, shown: Path) -> None:
        super().__init__(scratch, "wb")
        self._shown = shown

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._shown)) from None


class DeferredFailure:
    """A file for a C library that mishandles a failed write, and so is never told of one.

    HDF5 crashes as it closes such a file, and PyAV prints a traceback for each further write.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._failure = file, list[OSError]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def _attempt(self, action: Callable[..., object], *arguments: Any) -> None:
        try:
            if not self._failure:
                action(*arguments)
        except OSError as error:
            self._failure.append(error)

    def write(self, data: Any) -> int:
        self._attempt(self._file.write, data)
        return memoryview(data).nbytes

    def seek(self, offset: int, whence: int = 0) -> int:
        self._attempt(self._file.seek, offset, whence)
        return offset if self._failure else self._file.tell()

    def truncate(self, size: int) -> None:
        self._attempt(self._file.truncate, size)

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def check(self) -> None:
        if self._failure:
            raise self._failure[0]


def copy_into(file: BinaryIO, path: Path) -> None:
    """Start an output as a copy of another file, to be changed here and there."""
    with path.open("rb") as original:
        shutil.copyfileobj(original, file)
    file.flush()


@contextmanager
def output_files(*paths: Path) -> Iterator[list[BinaryIO]]:
    """Open files that replace `paths` once every one of them is complete."""
    with ExitStack() as stack:
        files: list[BinaryIO] = []
        try:
            for path in paths:
                scratch = stack.enter_context(replacing(path))
                files.append(io.BufferedWriter(_PlainFile(scratch, path)))
            yield files
            for file in files:
                file.close()
        finally:
            for file in files:
                with suppress(OSError):  # the first failure is the one to report
                    file.close()
