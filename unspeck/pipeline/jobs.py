"""Cleaning one file, or one sequence of stills.

Every kind of job is a source of cleaned frames and a sink, joined by the loop in `_written`.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain, count, groupby
from pathlib import Path

from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.base.files import identity, only_copy, write_text
from unspeck.files import Picture, losses, read_pages, read_picture
from unspeck.files.frames import SidePacket
from unspeck.files.videos import STANDARD_STREAM, SUFFIXES, is_video, open_video

from .cluster import Cluster, collected_warnings
from .frame import Cleaned
from .job import Job, Tell, check_matched, check_names, left_alone
from .journal import Journal
from .plan import Plan
from .planner import LOOK_AHEAD_FRAMES, MARGIN, is_by_shot
from .review import Review, Tally, review_page
from .sinks import formats_of, page_sink, video_files, video_sink
from .sources import (
    Page,
    Pattern,
    frames_of,
    frames_of_pattern,
    in_name_order,
    page_frame,
    video_frames,
)
from .stacks import pages_from
from .stream import (
    Piece,
    Result,
    Schedule,
    cleaned,
    margin_of,
    numbered,
    plans_bearing_on,
)

#: For each frame that has been written, the lines that tell what was chosen for it.
Choices = Iterator[list[str]]


def _pages(job: Job, results: Iterable[Result]) -> Iterator[Page]:
    return ((result, job.choice_lines(plan)) for result, plan in results)


def _written(
    job: Job,
    pages: Iterable[Page],
    add: Callable[[Cleaned, list[str]], object],
    tally: Tally,
    numbers: Iterable[int] = (),
) -> Choices:
    """Apply `--leave` to each frame, write it and count it. `numbers` are the user's for them."""
    for number, (result, lines) in zip(numbers or count(), pages):
        result = left_alone(result, number, job.leave)
        add(result, lines)
        tally.count(result, number)
        yield lines


def _with_progress(choices: Choices, is_shown: bool, total: int | None = None) -> Choices:
    hidden = None if is_shown else True
    return iter(tqdm(choices, total=total, unit=" frames", delay=1, leave=False, disable=hidden))


def _tell_choices(choices: list[list[str]], tell: Tell) -> None:
    first = 1
    for lines, run in groupby(choices):
        count = len(list(run))
        pages = f"pages {first}-{first + count - 1}" if count > 1 else f"page {first}"
        for line in lines:
            tell(line if count == len(choices) else f"{pages}: {line}")
        first += count


def _clean_pages(
    job: Job, tally: Tally, tell: Tell, progress: bool, cluster: Cluster | None, resume: bool
) -> None:
    """A still or a stack."""

    def pages() -> Iterator[Page]:
        with frames_of(job, read_pages(job.input, job.reading)) as frames:
            yield from _pages(job, cleaned(frames, job.recipe))

    source = pages_from(cluster, job, resume) if cluster else nullcontext(pages())
    with source as results, page_sink(job) as add:
        choices = list(_with_progress(_written(job, results, add, tally), progress))
        tally.finish(job, len(choices))
    _tell_choices(choices, tell)


def _clean_video(job: Job, tally: Tally, tell: Tell, progress: bool) -> None:
    known_bad, packets, told = job.read_mask(), deque[SidePacket](), list[str]()
    with (
        video_files(job) as files,
        losses.watched(only_copy(job.input, job.output)),
        open_video(job.input, job.reading) as video,
    ):
        if job.recipe.bayer and video.format.colour != "gray":
            raise InputError(
                f"{job.input}: Bayer video is grey, and this is not; leave --bayer out"
            )
        tally.rate = float(video.format.rate)
        recipe = replace(job.recipe, needs_flags=job.needs_flags)
        pages = _pages(job, cleaned(video_frames(video, known_bad, packets.append), recipe))
        # Nothing goes down a pipe until the first frame is known to be good.
        if (first := next(pages, None)) is None:
            raise InputError(f"{job.input}: the video holds no frames; copy or export it again")
        with video_sink(job, files, video.format, packets) as add:
            choices = _written(job, chain([first], pages), add, tally)
            for number, lines in enumerate(
                _with_progress(choices, progress, video.format.frame_count)
            ):
                for line in lines * (lines != told):
                    tell(f"from frame {number}: {line}" if number else line)
                told = lines
            tally.finish(job, number + 1)


@dataclass(frozen=True)
class Stills:
    """A sequence with a file for each frame: the whole job, one for each file, and any plans."""

    whole: Job
    jobs: Sequence[Job]
    schedule: Schedule

    def _read(self, indices: Iterable[int]) -> Iterator[Picture]:
        return (read_picture(self.jobs[n].input, self.jobs[n].reading) for n in indices)

    def plans_in(self, own: range) -> Schedule:
        first = max(own.start - MARGIN, 0)
        with frames_of(self.jobs[0], self._read(range(first, len(self.jobs)))) as frames:
            return Piece(numbered(frames, first), own).plans(self.whole.recipe)

    def planned(self, pending: Sequence[int], cluster: Cluster | None) -> "Stills":
        """With every plan that bears on these frames."""
        recipe, total = self.whole.recipe, len(self.jobs)
        if not is_by_shot(recipe):
            return self
        near = {n for run in _runs(pending, total) for n in plans_bearing_on(run, recipe)}
        runs = _runs(sorted(near.intersection(range(total))), 4 * MARGIN if cluster else total)
        parts = (
            cluster.each(Stills.plans_in, zip(runs), self) if cluster else map(self.plans_in, runs)
        )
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
        # A record may have each frame by itself, if the filter takes no neighbours.
        takes_neighbours = self.plan is not None and self.plan.recipe.takes_neighbours
        return not takes_neighbours and journal.has(job, [job.input])

    def cleaned(self, own: range) -> Iterator[Page]:
        margin, before = margin_of(self.schedule), list[Picture]()
        for page in self._read(reversed(range(own.start if margin else 0))):
            before.insert(0, page)
            if not (margin := margin - (not page_frame(page).is_blank)):
                break
        job, pages = (
            self.jobs[own.start],
            chain(before, self._read(range(own.start, len(self.jobs)))),
        )
        # A run of every frame makes its plans as it goes.
        schedule = None if len(own) == len(self.jobs) else self.schedule
        with frames_of(job, pages) as frames:
            piece = Piece(numbered(frames, own.start - len(before)), own, schedule)
            yield from _pages(job, piece.cleaned(job.recipe))

    def written(self, own: range, tally: Tally) -> Choices:
        def add(result: Cleaned, lines: list[str]) -> None:
            with page_sink(self.jobs[result.frame.number]) as add_page:
                add_page(result, lines)

        return _written(
            self.whole, self.cleaned(own), add, tally, [self.jobs[n].number for n in own]
        )

    def written_by_worker(self, own: range) -> tuple[list[list[str]], Tally]:
        tally = Tally.for_job(self.whole)
        return list(self.written(own, tally)), tally

    def save_defects(self) -> None:
        """Before any frame is written, since that may replace the frames that show the defects."""
        first, tally = self.jobs[0], Tally(keeps_fixed=True)
        result, _ = next(self.cleaned(range(len(self.jobs))))
        tally.count(left_alone(result, first.number, first.leave))
        tally.finish(replace(first, leave=()), 1)


def _runs(indices: Sequence[int], longest: int) -> Iterator[range]:
    for _, pairs in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [index for _, index in pairs]
        for start in run[::longest]:
            yield range(start, min(start + longest, run[-1] + 1))


def _clean_stills(
    job: Job,
    jobs: Sequence[Job],
    tally: Tally,
    tell: Tell,
    progress: bool,
    cluster: Cluster | None,
    resume: bool,
) -> None:
    check_matched(job.leave, [each.number for each in jobs])
    check_names(jobs)
    formats_of(jobs[0])
    stills, total = Stills(job, jobs, {}), len(jobs)
    if not job.recipe.separately:
        first = range(1 if is_by_shot(job.recipe) else LOOK_AHEAD_FRAMES)
        stills = replace(stills, schedule=stills.plans_in(first))
    is_in_place = any(identity(each.input) == identity(each.output) for each in jobs)
    if is_in_place and (cluster or resume):
        raise InputError(
            f"{jobs[0].output} would be written over while its frames may still be needed; "
            "name another folder, or leave out --scheduler and --resume"
        )
    for folder in {path.parent for each in jobs for path in each.outputs}:
        folder.mkdir(parents=True, exist_ok=True)
    if jobs[0].defects_out:
        stills.save_defects()
    journal = Journal(Path(os.path.commonpath([each.output.parent for each in jobs])))
    pending = [n for n in range(total) if not (resume and stills.is_done(n, journal))]

    def written() -> Choices:
        if cluster is None:
            here = stills.planned(pending, None) if len(pending) < total else stills
            for run in _runs(pending, total):
                yield from here.written(run, tally)
            return
        cluster.check_sees(jobs[0].input)
        there = replace(stills, jobs=[each.absolute() for each in jobs]).planned(pending, cluster)
        runs = _runs(pending, cluster.piece(len(pending), stills.overlap))
        for choices, part in filter(None, cluster.each(Stills.written_by_worker, zip(runs), there)):
            tally.add(part)
            yield from choices

    choices: list[list[str]] = [[] for _ in jobs]
    for index, choices[index] in zip(pending, _with_progress(written(), progress, len(pending))):
        if not is_in_place:
            journal.add(jobs[index], stills.beside(index))
    if len(pending) < total:
        tell(f"{len(pending)} of {total} frames cleaned, {total - len(pending)} done before")
    _tell_choices(choices, tell)


def clean_file(
    job: Job,
    tell: Tell,
    progress: bool = False,
    total: Tally | None = None,
    *,
    cluster: Cluster | None = None,
    resume: bool = False,
    series: Sequence[Job] = (),
) -> list[str]:
    """Write the job's outputs, whole or not at all, and return the warnings.

    The samples that changed are added to `total`. With a `series` of stills, `job` has their
    folders.
    """
    check_names([job])
    pattern = Pattern.of(job.input)
    video = not (pattern or series) and is_video(job.input)
    if not (video or pattern or series) and (
        job.output == STANDARD_STREAM or job.output.suffix.lower() in SUFFIXES
    ):
        raise InputError(f"{job.input} is a still, not a video; name a picture file to write")
    made = (job.output, job.output.parent) if pattern or series else ()
    for path in filter(None, (job.report, job.defects_out)):
        if not (path.parent.is_dir() or path.parent in made):
            raise InputError(
                f"cannot write {path}: there is no folder {path.parent}; make it first"
            )
    told, tally = list[str](), Tally.for_job(job)

    def say(line: str) -> None:
        tell(line)
        told.append(line)

    try:
        with collected_warnings() as warnings:
            if pattern or series:
                jobs = frames_of_pattern(job, pattern) if pattern else in_name_order(series)
                _clean_stills(job, jobs, tally, say, progress, cluster, resume)
            elif video:
                _clean_video(job, tally, say, progress)
            else:
                _clean_pages(job, tally, say, progress, cluster, resume)
    except MemoryError:
        raise InputError(
            f"{job.input}: there is not enough memory for it; free some, or lower --jobs"
        ) from None
    if job.report:
        lines = [*told, str(tally), *(f"warning: {each}" for each in warnings)]
        lines = list(map(job.without_folders, lines))
        write_text(
            job.report, review_page(tally.review or Review(), job.input.name, lines, tally.rate)
        )
    if total is not None:
        total.add(tally)
    return list(warnings)
