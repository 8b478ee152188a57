"""Reading and writing stills of any format. Input is known by its content, output by its name."""

import codecs
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from . import gaps
from .formats import FORMATS, Format, named_by, starting_with
from .output import output_files
from .picture import Picture
from .reading import ReadOptions, decoding, guarded

PageWriter = Callable[[Picture], None]


def first_bytes(path: Path) -> bytes:
    """Enough of a file to know it by. A path that is no file with content is refused."""
    if not path.exists():
        missing = "such file" if path.parent.is_dir() else f"folder {path.parent}"
        raise InputError(f"{path}: there is no {missing}; check the name")
    if not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or device"
        raise InputError(f"{path} is {what}; name a picture file")
    with path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise InputError(f"{path}: the file is empty; copy or export it again")
    return head


def input_format(path: Path, options: ReadOptions) -> Format:
    head = first_bytes(path)
    found, named = starting_with(head), named_by(path)
    # A dump can begin with any bytes, so its content must not decide.
    if options.raw and not (named and named.magic):
        return named or next(each for each in FORMATS if not each.magic)
    for format in (each for each in FORMATS if found and each.resembles is found):
        if path.suffix.lower() in format.only_read or format.module.recognises(path):
            return format
    if found:
        return found
    if named and named.other_beginnings:
        return named
    if named and not named.magic:
        raise InputError(f"{path}: a headerless file needs its layout; give --raw WxH and --bits")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(
            f"{path}: it is UTF-16 text, as PowerShell's > makes; write it as ASCII or binary"
        )
    names = ", ".join(each.name for each in FORMATS if each.magic)
    raise InputError(
        f"{path}: this is not a picture in a known format ({names}); "
        "convert it, or for headerless samples name it .raw and give --raw WxH and --bits"
    )


def output_format(path: Path) -> Format:
    found = named_by(path)
    if found and path.suffix.lower() in found.only_read:
        instead = path.with_suffix(found.suffixes[0])
        raise InputError(f"a camera maker's format is only read; write {instead}")
    if found:
        return found
    suffixes = ", ".join(
        suffix for each in FORMATS for suffix in each.suffixes[:2] if suffix not in each.only_read
    )
    raise InputError(f"cannot tell a picture format from the name {path}; end it with {suffixes}")


def mask_format(path: Path) -> Format:
    format = output_format(path)
    if format.lossy:
        raise InputError(f"{format.name} would blur the mask {path}; write a .png file")
    if not format.masks:
        raise InputError(f"{format.name} cannot hold the mask {path}; write a .tif file")
    return format


def read_pages(
    path: str | os.PathLike[str], options: ReadOptions | None = None
) -> Iterator[Picture]:
    """The pictures in a file, read one at a time."""
    path, options = Path(path), options or ReadOptions()
    format = input_format(path, options)
    if options.datasets and not format.datasets:
        raise InputError(f"{path} is {format.name}, which has no datasets; leave --dataset out")
    with decoding(path, format.name):
        module = format.module
    return map(_with_gaps, guarded(module.read(path, options), path, format.name))


def _with_gaps(page: Picture) -> Picture:
    """In 16 bits or fewer, a line at the greatest value is likelier to be stuck than a gap."""
    if page.no_data is not None or page.samples.itemsize < 4:
        return page
    return replace(page, no_data=gaps.marked_in(page.samples))


def read_picture(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Picture:
    """The picture in a file that holds just one."""
    pages = read_pages(path, options)
    picture = next(pages)
    if next(pages, None) is not None:
        raise InputError(f"{path} holds several pages; give a file with one picture")
    return picture


def _as_named(picture: Picture, format: Format, suffix: str) -> Picture:
    """Readers trust the magic number, but people trust the suffix."""
    promised = format.channels_of.get(suffix)
    if promised == 3 and picture.channels == 1:
        return replace(picture, samples=np.dstack([picture.samples] * 3), source=None)
    if promised == 1 and picture.channels > 1:
        colour = max(format.channels_of, key=format.channels_of.__getitem__)
        raise InputError(f"a {suffix} file cannot hold colour; write a {colour} file")
    return picture


@contextmanager
def page_writer(
    file: BinaryIO, path: Path, format: Format, *, is_rewritten: bool = False
) -> Iterator[PageWriter]:
    """Yield a function that adds a page to an open file, which will be called `path`.

    If `is_rewritten`, it will be given every page of one file of the same format, in order.
    """
    with ExitStack() as stack:
        if is_rewritten and hasattr(format.writer, "writing_back"):
            write = stack.enter_context(format.writer.writing_back(file))
        elif hasattr(format.writer, "writing"):
            write = stack.enter_context(format.writer.writing(file))
        else:
            write = partial(format.writer.write, file)
        count = 0

        def add(picture: Picture) -> None:
            nonlocal count
            count += 1
            try:
                if count > 1 and not format.pages:
                    raise InputError(f"{format.name} holds only one page; write a .tif file")
                write(_as_named(format.fitted(picture), format, path.suffix.lower()))
            except InputError as error:
                raise InputError(f"cannot write {path}: {error}") from error

        yield add


def write_one_page(file: BinaryIO, path: Path, format: Format, page: Picture) -> None:
    is_whole = hasattr(format.writer, "is_whole_file") and format.writer.is_whole_file(page)
    with page_writer(file, path, format, is_rewritten=is_whole) as add:
        add(page)


def write_picture(path: str | os.PathLike[str], picture: Picture | Plane) -> None:
    """Write a picture or a bare array, in the format that the name gives, whole or not at all."""
    path = Path(path)
    format = output_format(path)
    with output_files(path) as (file,):
        page = picture if isinstance(picture, Picture) else Picture.from_array(picture)
        write_one_page(file, path, format, page)
