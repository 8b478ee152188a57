"""Output files that appear whole or not at all."""

import io
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from unspeck.base.atomic import replacing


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
