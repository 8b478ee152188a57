"""Turning a batch's files and folders into jobs."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from unspeck.base.errors import InputError
from unspeck.base.names import identity
from unspeck.files import videos
from unspeck.files.formats import TIFF, named_by, with_suffix
from unspeck.files.frames import Encoding
from unspeck.values.job import Job, check_names


class Batch(NamedTuple):
    jobs: list[Job]
    #: Files of no known kind, and subfolders that were not entered.
    passed_over: list[Path]


def _is_video(path: Path) -> bool:
    return path.suffix.lower() in videos.SUFFIXES


def _entries(folder: Path, recursive: bool, avoid: set[Hashable]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or identity(path) in avoid:
            continue
        if recursive and path.is_dir() and not path.is_symlink():
            yield from _entries(path, recursive, avoid)
        else:
            yield path


def _mask_name(name: Path) -> Path:
    """A suffix whose format holds as many pages or frames as the input can."""
    if _is_video(name):
        return name.with_suffix(".y4m")
    format = named_by(name)
    if format and (suffix := format.mask_suffix_of.get(name.suffix.lower())):
        return name.with_suffix(suffix)
    return name if format and format.masks and format.magic else name.with_suffix(TIFF.suffixes[0])


def job_for(template: Job, source: Path, name: Path, suffix: str | None = None) -> Job:
    """A job that writes `name` in the folders that the template has as its outputs."""
    if (format := named_by(name)) and name.suffix.lower() in format.only_read:
        suffix = suffix or format.suffixes[0]
    output = with_suffix(name, suffix) if suffix else name
    return replace(
        template,
        input=source,
        output=template.output / output,
        mask_out=template.mask_out and template.mask_out / _mask_name(name),
        encoding=template.encoding if _is_video(source) else Encoding(),
    )


def batch_of(
    inputs: Sequence[Path], template: Job, *, recursive: bool, suffix: str | None
) -> Batch:
    for folder in template.outputs:
        if folder == videos.STANDARD_STREAM or (folder.exists() and not folder.is_dir()):
            raise InputError(f"{folder} is not a folder; a batch needs one to write into")
        if not folder.exists() and (named_by(folder) or _is_video(folder)):
            raise InputError(f"{folder} names a file; a batch needs a folder to write into")
        if not folder.parent.is_dir():
            raise InputError(
                f"cannot write {folder}: there is no folder {folder.parent}; make it first"
            )
    avoid = {identity(path) for path in (*template.outputs, template.mask) if path}
    found = Batch([], [])
    for source in dict.fromkeys(inputs):
        if source == videos.STANDARD_STREAM:
            raise InputError("standard input cannot be part of a batch; clean it on its own")
        if not source.is_dir():
            found.jobs.append(job_for(template, source, Path(source.name), suffix))
            continue
        for path in _entries(source, recursive, avoid):
            format = named_by(path)
            wanted = _is_video(path) or (format and (format.magic or template.reading.raw))
            if wanted and not path.is_dir():
                found.jobs.append(job_for(template, path, path.relative_to(source), suffix))
            else:
                found.passed_over.append(path)
    if not found.jobs:
        cure = "check the name, or give --recursive for subfolders or --raw for raw files"
        raise InputError(f"there are no pictures or videos in {inputs[0]}; {cure}")
    check_names(found.jobs, in_place=False)
    return found
