"""Checking every name that some work will write, before it writes any."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from .errors import InputError


def identity(path: Path) -> Hashable:
    """Equal for two names of one file, through a link or on a disk that ignores case."""
    real = os.path.realpath(path)
    try:
        status = os.stat(real)  # noqa: PTH116
    except OSError:
        return real
    # Replacing one of two hard links leaves the other as it was.
    return real if status.st_nlink > 1 or not status.st_ino else (status.st_dev, status.st_ino)


def check_written(read: Iterable[Path], written: Iterable[tuple[Path, Path | None]]) -> None:
    """`written` has each output, with the one input that it may replace."""
    inputs, outputs = {identity(path): path for path in read if str(path) != "-"}, set[Hashable]()
    for path, own in written:
        if str(path) == "-" or path.is_char_device():
            continue
        key = identity(path)
        if key in inputs and (own is None or identity(own) != key):
            raise InputError(f"{path} is an input, and would be written over; give another name")
        if key in outputs:
            raise InputError(
                f"{path} would be written over, as two outputs have that name; give each its own"
            )
        outputs.add(key)


def only_copy(input: Path, output: Path) -> Path | None:
    """The input, if the output will take its place."""
    return input if str(input) != "-" and identity(input) == identity(output) else None
