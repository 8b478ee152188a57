"""Cleaning a sequence that has a file for each frame."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from pathlib import Path

from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.base.names import identity
from unspeck.files import Picture, read_picture
from unspeck.pipeline.stream import first_plan
from unspeck.plan.planner import LOOK_AHEAD_FRAMES
from unspeck.sink.pages import formats_of, page_sink
from unspeck.sink.tally import Tally
from unspeck.source.pages import page_frame
from unspeck.values.job import Job, Tell, check_names
from unspeck.values.leave import left_alone
from unspeck.values.plan import Plan

from .cluster import Cluster
from .journal import Journal
from .still import Page, cleaned_pages, frames_of, tell_choices


def in_name_order(jobs: Iterable[Job]) -> list[Job]:
    """Frame 9 comes before frame 10."""

    def key(job: Job) -> list[tuple[int, str]]:
        parts = re.split(r"([0-9]+)", str(job.input))
        return [(int(part), "") if n % 2 else (0, part) for n, part in enumerate(parts)]

    return [job.as_frame(number) for number, job in enumerate(sorted(jobs, key=key))]


@dataclass(frozen=True)
class Stills:
    """A job for each frame, and the plan that the first ones give."""

    jobs: Sequence[Job]
    plan: Plan | None = None

    @classmethod
    def of(cls, jobs: Sequence[Job]) -> "Stills":
        stills = cls(jobs)
        check_names(jobs)
        formats_of(jobs[0])
        with frames_of(jobs[0], stills._pages(range(len(jobs)))) as frames:
            return replace(stills, plan=first_plan(frames, jobs[0].recipe))

    @property
    def overlap(self) -> int:
        return self.plan.overlap if self.plan else 0

    def beside(self, index: int) -> list[Path]:
        """The inputs that bear on a frame: its neighbours, and those that the plan came from."""
        near = self.jobs[max(index - self.overlap, 0) : index + self.overlap + 1]
        return [job.input for job in (*self.jobs[: LOOK_AHEAD_FRAMES * bool(self.plan)], *near)]

    def is_done(self, index: int, journal: Journal) -> bool:
        job = self.jobs[index]
        if journal.has(job, self.beside(index)):
            return True
        # Release 0.1.0 cleaned and recorded each frame by itself, unless it took neighbours.
        takes_neighbours = self.plan is not None and self.plan.recipe.takes_neighbours
        return not takes_neighbours and journal.has(job, [job.input])

    def _pages(self, indices: Iterable[int]) -> Iterator[Picture]:
        return (read_picture(self.jobs[n].input, self.jobs[n].reading) for n in indices)

    def _cleaned(self, run: range) -> Iterator[Page]:
        earlier = (p for p in self._pages(reversed(range(run.start))) if not page_frame(p).is_blank)
        before = list(islice(earlier, self.overlap))[::-1]
        pages = chain(before, self._pages(range(run.start, len(self.jobs))))
        return islice(cleaned_pages(self.jobs[run.start], pages, self.plan), len(before), None)

    def save_defects(self) -> None:
        """Before any frame is written, since that may replace the frames that show the defects."""
        first, tally = self.jobs[0], Tally(keeps_fixed=True)
        tally.count(left_alone(next(self._cleaned(range(1)))[0], first.number, first.leave))
        tally.finish(replace(first, leave=()), 1)

    def clean(self, run: range) -> Iterator[tuple[int, list[str], Tally]]:
        """Write a run of frames, each whole or not at all. Yields its index, choice and changes."""
        for index, (result, lines) in zip(run, self._cleaned(run)):
            job, tally = self.jobs[index], Tally.for_job(self.jobs[0])
            result = left_alone(result, job.number, job.leave)
            with page_sink(job) as add:
                add(result, lines)
            tally.keeps_fixed = False
            tally.count(result, job.number)
            yield index, lines, tally


def _clean_all(stills: Stills, run: range) -> list[tuple[int, list[str], Tally]]:
    return list(stills.clean(run))


def _runs(indices: list[int], longest: int) -> Iterator[range]:
    for _, pairs in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [index for _, index in pairs]
        for start in run[::longest]:
            yield range(start, min(start + longest, run[-1] + 1))


def clean_stills(
    jobs: Sequence[Job],
    tell: Tell,
    progress: bool,
    cluster: Cluster | None = None,
    resume: bool = False,
) -> Tally:
    stills, count = Stills.of(jobs), len(jobs)
    is_in_place = any(identity(job.input) == identity(job.output) for job in jobs)
    if is_in_place and (cluster or resume):
        raise InputError(
            f"{jobs[0].output} would be written over while its frames may still be needed; "
            "name another folder, or leave out --scheduler and --resume"
        )
    for folder in {path.parent for job in jobs for path in job.outputs}:
        folder.mkdir(parents=True, exist_ok=True)
    if jobs[0].defects_out:
        stills.save_defects()
    journal = Journal(Path(os.path.commonpath([job.output.parent for job in jobs])))
    pending = [n for n in range(count) if not (resume and stills.is_done(n, journal))]
    if cluster is None:
        done = chain.from_iterable(map(stills.clean, _runs(pending, count)))
    else:
        cluster.check_sees(jobs[0].input)
        remote = replace(stills, jobs=[job.absolute() for job in jobs])
        runs = ((run,) for run in _runs(pending, cluster.piece(len(pending), stills.overlap)))
        done = chain.from_iterable(filter(None, cluster.each(_clean_all, runs, remote)))
    choices: list[list[str]] = [[] for _ in range(count)]
    hidden, total = None if progress else True, Tally()
    with tqdm(total=len(pending), unit=" frames", delay=1, leave=False, disable=hidden) as bar:
        for index, choices[index], tally in done:
            if not is_in_place:
                journal.add(jobs[index], stills.beside(index))
            total += tally
            bar.update()
    if len(pending) < count:
        tell(f"{len(pending)} of {count} frames cleaned, {count - len(pending)} done before")
    tell_choices(choices, tell)
    return total
