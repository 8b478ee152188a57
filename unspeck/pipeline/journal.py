"""A batch's record of finished files, kept in its output folder so that it can resume."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from .job import Job
from .recipe import SETTINGS

NAME = ".unspeck-done"
# Version 1 of the record digests this tag, and these parts of a recipe in this order.
FORMAT_TAG = "0.1.0"
_FIELDS = "filter", "engine", "bits", "bayer", "value_range", "options"
_SETTINGS = (
    *("find", "mend", "keep_edges", "sigma", "fwhm", "gain", "read_noise", "bias", "shared_mask"),
    *("keep_nan", "skip_transparent", "separately", "no_point_sources", "flag_only", "keep_movers"),
)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def digest_of(job: Job, name: tuple[str, ...], files: Iterable[Path | None]) -> str:
    """Of an output's name, the state of some files, and the settings."""
    flags = job.recipe.setting_flags(dict.fromkeys([*_SETTINGS, *SETTINGS]))
    flags += job.reading.extra_flags() + job.output_flags()
    recipe = ", ".join(f"{each}={getattr(job.recipe, each)!a}" for each in _FIELDS)
    rest = ", ".join(map(ascii, [job.reading.raw, job.encoding, *flags]))
    stamps = [_stamp(path) for path in files if path]
    text = f"({name!a}, {stamps}, ('{FORMAT_TAG}', Recipe({recipe}), {rest}))"
    return hashlib.sha256(text.encode()).hexdigest()


class Journal:
    """One line for each finished job: a digest of its settings and of the state of its files."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / NAME
        self._done = set(self._path.read_bytes().split()) if self._path.is_file() else set()

    def _digest(self, job: Job, beside: Sequence[Path]) -> bytes:
        name = job.output.relative_to(self._folder).parts
        return digest_of(job, name, (job.input, job.mask, *job.outputs, *beside)).encode()

    def has(self, job: Job, beside: Sequence[Path] = ()) -> bool:
        """`beside` are other inputs that bear on the result, as a frame's neighbours do."""
        return self._digest(job, beside) in self._done

    def add(self, job: Job, beside: Sequence[Path] = ()) -> None:
        # The newline comes first so that a line torn by a crash spoils only itself.
        with self._path.open("ab") as file:
            file.write(b"\n" + self._digest(job, beside))
