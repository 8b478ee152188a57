"""The names of a sequence that is kept as numbered stills, such as scan/%06d.tif."""

import logging
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from unspeck.base.errors import InputError
from unspeck.values.job import Job

log = logging.getLogger(__name__)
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


def frames_of_pattern(job: Job, source: Pattern) -> list[Job]:
    """Each file is written under the number of its input."""
    numbers = source.numbers() if source.folder.is_dir() else []
    if not numbers:
        raise InputError(f"{job.input}: no file has such a name, as {source.path(1)} would")
    if gaps := [number + 1 for number, next in pairwise(numbers) if next > number + 1]:
        log.warning(
            "%s is missing (%d in all), so the frames on each side of it are taken as neighbours",
            *(source.path(gaps[0]), numbers[-1] - numbers[0] + 1 - len(numbers)),
        )
    output, *masks = (_target(path, source) for path in job.outputs)
    return [
        replace(
            job.as_frame(number),
            input=source.path(number),
            output=output.path(number),
            mask_out=masks[0].path(number) if masks else None,
        )
        for number in numbers
    ]
