"""Cleaning a sequence that has a file for each frame."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from pathlib import Path

import numpy as np
from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.base.names import identity
from unspeck.files import Picture, read_picture
from unspeck.pipeline.planner import LOOK_AHEAD_FRAMES, MARGIN, is_by_shot, plan_reach
from unspeck.pipeline.stream import Schedule, numbered, schedule_of
from unspeck.sink.pages import formats_of, page_sink
from unspeck.sink.tally import Tally
from unspeck.source.pages import page_frame
from unspeck.values.job import Job, Tell, check_names
from unspeck.values.leave import left_alone
from unspeck.values.plan import Plan, overlap_of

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
    """A job for each frame, and the plans of those that are cleaned apart from the first."""

    jobs: Sequence[Job]
    schedule: Schedule

    @classmethod
    def of(cls, jobs: Sequence[Job]) -> "Stills":
        """With the plans that the first frames give."""
        check_names(jobs)
        formats_of(jobs[0])
        wanted = range(1 if is_by_shot(jobs[0].recipe) else LOOK_AHEAD_FRAMES)
        return cls(
            jobs, cls(jobs, {}).plans_in(wanted if not jobs[0].recipe.separately else range(0))
        )

    def plans_in(self, wanted: range) -> Schedule:
        first = max(wanted.start - MARGIN, 0)
        with frames_of(self.jobs[0], self._pages(range(first, len(self.jobs)))) as frames:
            return schedule_of(numbered(frames, first), self.jobs[0].recipe, wanted)

    def planned(self, pending: Sequence[int], cluster: Cluster | None) -> "Stills":
        """With every plan that bears on these frames."""
        recipe, needed = self.jobs[0].recipe, np.zeros(len(self.jobs), bool)
        if not is_by_shot(recipe):
            return self
        overlap = overlap_of(recipe)
        for run in _runs(pending, len(self.jobs)):
            needed[max(int(run.start - overlap - plan_reach(recipe)), 0) : run.stop + overlap] = (
                True
            )
        runs = _runs(np.flatnonzero(needed).tolist(), 4 * MARGIN if cluster else len(needed))
        if cluster:
            parts = cluster.each(Stills.plans_in, ((run,) for run in runs), self)
        else:
            parts = map(self.plans_in, runs)
        return replace(
            self, schedule={n: plan for part in parts for n, plan in (part or {}).items()}
        )

    @property
    def plan(self) -> Plan | None:
        return next(filter(None, self.schedule.values()), None)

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
        overlap = max((plan.overlap for plan in self.schedule.values() if plan), default=0)
        before: list[Picture] = []
        for page in self._pages(reversed(range(run.start if overlap else 0))):
            before.insert(0, page)
            if not (overlap := overlap - (not page_frame(page).is_blank)):
                break
        pages = chain(before, self._pages(range(run.start, len(self.jobs))))
        # A run of every frame makes its plans as it goes.
        schedule = None if len(run) == len(self.jobs) else self.schedule
        results = cleaned_pages(self.jobs[run.start], pages, schedule, run.start - len(before))
        return islice(results, len(before), None)

    def save_defects(self) -> None:
        """Before any frame is written, since that may replace the frames that show the defects."""
        first, tally = self.jobs[0], Tally(keeps_fixed=True)
        tally.count(
            left_alone(next(self._cleaned(range(len(self.jobs))))[0], first.number, first.leave)
        )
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


def _runs(indices: Sequence[int], longest: int) -> Iterator[range]:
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
        parts = stills.planned(pending, None) if len(pending) < count else stills
        done = chain.from_iterable(map(parts.clean, _runs(pending, count)))
    else:
        cluster.check_sees(jobs[0].input)
        remote = replace(stills, jobs=[job.absolute() for job in jobs]).planned(pending, cluster)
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
