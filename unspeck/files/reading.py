"""What all readers share: their options, the pixel limit, and errors as one line."""

import importlib.util
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageFile

from unspeck.base.errors import InputError
from unspeck.base.threads import is_only_thread

log = logging.getLogger(__name__)
MAX_PIXELS = 250_000_000
#: An array's last axis is channels if it is no longer than this.
MAX_CHANNELS = 4

# These libraries would print their complaints about a file beside the one line that matters.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass(frozen=True, kw_only=True)
class RawLayout:
    """How a headerless file is laid out. With `frames` None it holds as many as fit.

    `packing` is one of `mipi.PACKINGS`, and `stride` the bytes from one line to the next.
    """

    width: int
    height: int
    dtype: np.dtype[Any]
    channels: int = 1
    bits: int | None = None
    frames: int | None = 1
    # A batch's record is a digest of the repr, and of `ReadOptions.extra_flags`.
    packing: str | None = field(default=None, repr=False)
    stride: int | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`datasets` names FITS images or HDF5 datasets. `axes` says what a 3-axis `.npy` holds.

    With `salvage`, a file that fails its own checks is read as far as it can be.
    """

    max_pixels: int = MAX_PIXELS
    raw: RawLayout | None = None
    datasets: tuple[str, ...] = ()
    axes: str | None = None
    salvage: bool = False

    def damaged(self, what: str) -> str:
        """Refuse such a file. If it is to be salvaged, return the note for the output to carry."""
        if not self.salvage:
            raise InputError(f"{what}; copy it again, or add --salvage to keep what can be read")
        log.warning("salvaged: %s", what)
        return f"unspeck salvaged this from a damaged file: {what}"

    def extra_flags(self) -> list[str]:
        """Those that pick and unpack the samples."""
        values: list[tuple[str, object]] = [
            *(("dataset", name) for name in self.datasets),
            ("axes", self.axes),
        ]
        values += [("packing", self.raw.packing), ("stride", self.raw.stride)] if self.raw else []
        flags = [f"--{name}={value}" for name, value in values if value is not None]
        return flags + ["--salvage"] * self.salvage

    def check_size(self, width: int, height: int, channels: int = 1) -> None:
        """Refuse a size from a header, before memory is taken. Four channels count as a pixel."""
        if min(width, height, channels) < 1:
            raise ValueError(f"its header gives a size of {width}x{height}")
        pixels = width * height * -(-channels // 4)
        if pixels > self.max_pixels:
            deep = f" of {channels} channels" if channels > 4 else ""
            raise InputError(
                f"its header claims {width}x{height} pixels{deep}, over the limit of "
                f"{self.max_pixels:,}; if that is right, give --max-pixels {pixels}"
            )


def need(module: str, extra: str, what: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{what} needs {module}; install it with pip install 'unspeck[{extra}]'")


@contextmanager
def silenced() -> Iterator[None]:
    """Drop what a C library prints about a bad file, beside the one line that matters."""
    if not is_only_thread():
        yield
        return
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    saved = {number: os.dup(number) for number in (1, 2)}
    with Path(os.devnull).open("wb") as nowhere:
        try:
            for number in saved:
                os.dup2(nowhere.fileno(), number)
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                yield
        finally:
            for number, copy in saved.items():
                os.dup2(copy, number)
                os.close(copy)


@contextmanager
def decoding(name: object, kind: str) -> Iterator[None]:
    """Turn whatever a codec raises for a bad file into one line that names the file."""
    try:
        with warnings.catch_warnings(action="ignore") if is_only_thread() else nullcontext():
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
        detail = " ".join(detail.split())
        raise InputError(
            f"{name}: this {kind} file is damaged or cut short ({detail}); copy or export it again"
        ) from error


def guarded(items: Iterator[Any], name: object, kind: str) -> Iterator[Any]:
    """Run each step of a reader under `decoding`, and the caller's own work outside it."""
    while True:
        with decoding(name, kind):
            item = next(items, None)
        if item is None:
            return
        yield item


def load(kind: type[ImageFile.ImageFile], path: Path, options: ReadOptions) -> Image.Image:
    """Decode a file with one of Pillow's plug-ins; `Image.open` would apply its own limit."""
    with kind(path) as image:
        options.check_size(*image.size)
        image.load()
    return image
