"""Checking the names that will be written, writing files atomically, and locating the cache."""

import os
import secrets
import shutil
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


def _inherit(old: Path, new: Path) -> None:
    """The owner, group, extended attributes and mode, as far as this user may set them."""
    status = old.stat()
    for owner in (status.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, status.st_gid)
    with suppress(OSError):
        for name in os.listxattr(old) if hasattr(os, "listxattr") else ():
            with suppress(OSError):
                os.setxattr(new, name, os.getxattr(old, name))
    shutil.copymode(old, new)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; make it first")
    if path.exists() and not path.is_file():
        yield path  # a device or pipe is written to, never replaced
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".unspeck-{secrets.token_hex(6)}{path.suffix}")
    try:
        # Until it inherits the old file's permissions, only its owner may read it.
        scratch.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            _inherit(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if error.filename in (None, str(scratch)):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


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


def cache_folder(*parts: str) -> Path:
    """A folder under `UNSPECK_CACHE`, or under the user's cache."""
    import platformdirs

    root = os.environ.get("UNSPECK_CACHE") or platformdirs.user_cache_dir("unspeck")
    folder = Path(os.path.realpath(root)).joinpath(*parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder
