"""Cleaning a sequence that is kept as numbered stills, such as scan/%06d.tif."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.files import Picture, read_picture
from unspeck.pipeline.stream import first_plan
from unspeck.plan.planner import LOOK_AHEAD_FRAMES
from unspeck.sink.pages import formats_of, page_sink
from unspeck.sink.tally import Tally
from unspeck.source.pages import page_frame
from unspeck.values.job import Job, Tell
from unspeck.values.plan import Plan

from .cluster import Cluster
from .journal import Journal
from .still import cleaned_pages, frames_of, tell_choices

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


@dataclass(frozen=True)
class Stills:
    """A job on numbered stills, and the plan that their first ones give."""

    job: Job
    source: Pattern
    targets: list[Pattern]
    numbers: list[int]
    plan: Plan | None = None

    @classmethod
    def of(cls, job: Job, source: Pattern) -> "Stills":
        numbers = source.numbers() if source.folder.is_dir() else []
        if not numbers:
            raise InputError(f"{job.input}: no file has such a name, as {source.path(1)} would")
        stills = cls(job, source, [_target(path, source) for path in job.outputs], numbers)
        stills.frame(0).check_names()
        formats_of(stills.frame(0))
        with frames_of(job, stills._pages(range(len(numbers)))) as frames:
            return replace(stills, plan=first_plan(frames, job.recipe))

    @property
    def is_in_place(self) -> bool:
        return self.frame(0).input.resolve() == self.frame(0).output.resolve()

    @property
    def overlap(self) -> int:
        return self.plan.overlap if self.plan else 0

    def frame(self, index: int) -> Job:
        number = self.numbers[index]
        output, *mask_out = (target.path(number) for target in self.targets)
        input = self.source.path(number)
        return replace(self.job, input=input, output=output, mask_out=next(iter(mask_out), None))

    def beside(self, index: int) -> list[Path]:
        """The inputs that bear on a frame: its neighbours, and those that the plan came from."""
        near = self.numbers[max(index - self.overlap, 0) : index + self.overlap + 1]
        first = self.numbers[:LOOK_AHEAD_FRAMES] if self.plan else []
        return list(map(self.source.path, first + near))

    def is_done(self, index: int, journal: Journal) -> bool:
        job = self.frame(index)
        if journal.has(job, self.beside(index)):
            return True
        # Release 0.1.0 cleaned and recorded each frame by itself, unless it took neighbours.
        takes_neighbours = self.plan is not None and self.plan.recipe.takes_neighbours
        return not takes_neighbours and journal.has(job, [job.input])

    def absolute(self) -> "Stills":
        source, *targets = (
            each._replace(folder=each.folder.absolute()) for each in (self.source, *self.targets)
        )
        return replace(self, job=self.job.absolute(), source=source, targets=targets)

    def _pages(self, indices: Iterable[int]) -> Iterator[Picture]:
        return (read_picture(self.source.path(self.numbers[n]), self.job.reading) for n in indices)

    def clean(self, run: range) -> Iterator[tuple[int, list[str], Tally]]:
        """Write a run of frames, each whole or not at all. Yields its index, choice and changes."""
        earlier = (p for p in self._pages(reversed(range(run.start))) if not page_frame(p).is_blank)
        before = list(islice(earlier, self.overlap))[::-1]
        pages = chain(before, self._pages(range(run.start, len(self.numbers))))
        cleaned = islice(cleaned_pages(self.job, pages, self.plan), len(before), None)
        for index, (result, lines) in zip(run, cleaned):
            with page_sink(self.frame(index)) as add:
                add(result, lines)
            tally = Tally()
            tally.count(result)
            yield index, lines, tally


def _clean_all(stills: Stills, run: range) -> list[tuple[int, list[str], Tally]]:
    return list(stills.clean(run))


def _runs(indices: list[int], longest: int) -> Iterator[range]:
    for _, pairs in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [index for _, index in pairs]
        for start in run[::longest]:
            yield range(start, min(start + longest, run[-1] + 1))


def clean_numbered(
    job: Job,
    source: Pattern,
    tell: Tell,
    progress: bool,
    cluster: Cluster | None = None,
    resume: bool = False,
) -> Tally:
    """Each file is written under the number of its input."""
    stills = Stills.of(job, source)
    if stills.is_in_place and (cluster or resume):
        raise InputError(
            f"{job.output} would be written over while its frames may still be needed; "
            "name another folder, or leave out --scheduler and --resume"
        )
    for target in stills.targets:
        target.folder.mkdir(exist_ok=True)
    journal, count = Journal(stills.targets[0].folder), len(stills.numbers)
    pending = [n for n in range(count) if not (resume and stills.is_done(n, journal))]
    if cluster is None:
        done = chain.from_iterable(map(stills.clean, _runs(pending, count)))
    else:
        cluster.check_sees(stills.frame(0).input)
        runs = ((run,) for run in _runs(pending, cluster.piece(len(pending), stills.overlap)))
        done = chain.from_iterable(filter(None, cluster.each(_clean_all, runs, stills.absolute())))
    choices: list[list[str]] = [[] for _ in range(count)]
    hidden, total = None if progress else True, Tally()
    with tqdm(total=len(pending), unit=" frames", delay=1, leave=False, disable=hidden) as bar:
        for index, choices[index], tally in done:
            if not stills.is_in_place:
                journal.add(stills.frame(index), stills.beside(index))
            total += tally
            bar.update()
    if len(pending) < count:
        tell(f"{len(pending)} of {count} frames cleaned, {count - len(pending)} done before")
    tell_choices(choices, tell)
    return total
