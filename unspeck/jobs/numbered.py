"""Cleaning a reel that is kept as numbered stills, such as scan/%06d.tif."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from unspeck.files import read_picture
from unspeck.model.errors import InputError
from unspeck.tally import Tally

from .job import Job, Tell
from .pages import cleaned_pages, tell_choices
from .still import formats_of, still_writer

_NUMBER = re.compile(r"%(?:0([1-9]\d?))?d")


class Pattern(NamedTuple):
    """A file name with a place for a number of at least `digits` digits."""

    folder: Path
    before: str
    digits: int
    after: str

    @classmethod
    def of(cls, path: Path) -> "Pattern | None":
        """None for a plain name, and for a file that really has such a name."""
        places = list(_NUMBER.finditer(path.name))
        if len(places) != 1 or path.exists():
            return None
        (start, end), digits = places[0].span(), int(places[0][1] or 1)
        return cls(path.parent, path.name[:start], digits, path.name[end:])

    def path(self, number: int) -> Path:
        return self.folder / f"{self.before}{number:0{self.digits}d}{self.after}"

    def numbers(self) -> list[int]:
        """Those for which there is a file, in order."""
        form = re.compile(f"{re.escape(self.before)}([0-9]+){re.escape(self.after)}")
        matches = (form.fullmatch(path.name) for path in self.folder.iterdir())
        return sorted(int(m[1]) for m in matches if m and self.path(int(m[1])).name == m[0])


def _target(path: Path, source: Pattern) -> Pattern:
    """A folder stands for the source's own names in it."""
    pattern = Pattern.of(path)
    if pattern is None and (path == Path("-") or (path.suffix and not path.is_dir())):
        raise InputError(f"numbered stills cannot go into {path}; give a name like out/%06d.tif")
    pattern = pattern or source._replace(folder=path)
    if not pattern.folder.parent.is_dir():
        raise InputError(
            f"cannot write {path}: there is no folder {pattern.folder.parent}; make it"
        )
    return pattern


def clean_numbered(job: Job, source: Pattern, tell: Tell, progress: bool) -> Tally:
    """Each file is written whole or not at all, under the number of its input."""
    numbers = source.numbers() if source.folder.is_dir() else []
    if not numbers:
        raise InputError(f"{job.input}: no file has such a name, as {source.path(1)} would")
    targets = [_target(path, source) for path in job.outputs]

    def for_frame(number: int) -> Job:
        output, *mask_out = (target.path(number) for target in targets)
        return replace(
            job, input=source.path(number), output=output, mask_out=next(iter(mask_out), None)
        )

    for_frame(numbers[0]).check_names()
    formats_of(for_frame(numbers[0]))
    for target in targets:
        target.folder.mkdir(exist_ok=True)
    pages = (read_picture(source.path(number), job.reading) for number in numbers)
    counted = tqdm(
        numbers, unit=" frames", delay=1, leave=False, disable=None if progress else True
    )
    choices, tally = [], Tally()
    for number, (page, result, lines) in zip(counted, cleaned_pages(job, pages, is_footage=True)):
        with still_writer(for_frame(number)) as add:
            add(page, result, lines)
        choices.append(lines)
        tally.add(page.samples, result.picture)
    tell_choices(choices, tell)
    return tally
