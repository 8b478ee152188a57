"""Turning files and folders into jobs, and running those in several processes."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Hashable, Iterator, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from unspeck.base.errors import InputError, UnspeckError
from unspeck.base.files import identity
from unspeck.base.signals import ENDINGS, handled
from unspeck.base.threads import keep_to_this_thread
from unspeck.files import videos
from unspeck.files.formats import TIFF, named_by, with_suffix
from unspeck.files.frames import Encoding

from .cluster import Cluster
from .job import Job, check_names
from .jobs import clean_file
from .review import Tally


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


@dataclass
class Outcome:
    job: Job
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None
    tally: Tally = field(default_factory=Tally)


def attempt(job: Job, progress: bool = False) -> Outcome:
    outcome = Outcome(job)
    try:
        for path in job.outputs:
            path.parent.mkdir(parents=True, exist_ok=True)
        outcome.warnings = clean_file(job, outcome.choices.append, progress, outcome.tally)
    except (UnspeckError, OSError) as error:
        outcome.error = error
    except Exception as error:  # one file must not end the batch
        outcome.error = UnspeckError(f"{type(error).__name__}: {error}")
    return outcome


def _stop_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)


def _stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one would cut the clearing up short
    raise SystemExit


def _start_worker() -> None:
    for name in ENDINGS:  # the parent answers these for all
        if hasattr(signal, name) and name != "SIGTERM":
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    keep_to_this_thread()
    threading.Thread(target=_stop_with_parent, daemon=True).start()


def _attempt_in_worker(job: Job) -> Outcome:
    """If the worker is stopped, it first removes its unfinished files."""
    try:
        with handled(signal.SIGTERM, _stop):
            return attempt(job)
    except SystemExit:
        os._exit(1)


def run_on(cluster: Cluster, jobs: Sequence[Job]) -> Generator[Outcome, None, None]:
    """As `run_all`, with a task for each job."""
    if jobs:
        cluster.check_sees(jobs[0].input)
    tasks = ((job.absolute(),) for job in jobs)
    for number, outcome in cluster.as_finished(attempt, tasks):
        if isinstance(outcome, Exception):
            outcome = Outcome(jobs[number], error=outcome)
        yield replace(outcome, job=jobs[number])


def run_all(jobs: Sequence[Job], processes: int) -> Generator[Outcome, None, None]:
    """The jobs' outcomes, in the order in which they finish."""
    if min(processes, len(jobs)) <= 1:
        yield from (attempt(job, progress=True) for job in jobs)
        return
    context: Any = multiprocessing.get_context("spawn")
    from pebble import ProcessExpired, ProcessPool  # slow to import

    pool = ProcessPool(min(processes, len(jobs)), initializer=_start_worker, context=context)
    try:
        # A process that starts meanwhile ignores Ctrl-C from its very first instruction.
        with handled(signal.SIGINT, signal.SIG_IGN):
            futures: dict[Any, Job] = {pool.schedule(_attempt_in_worker, [jobs[0]]): jobs[0]}
        futures |= {pool.schedule(_attempt_in_worker, [job]): job for job in jobs[1:]}
        for future in as_completed(futures):
            try:
                yield future.result()
            except ProcessExpired:
                cause = "its process died, perhaps for lack of memory; try a lower --jobs"
                yield Outcome(futures[future], error=UnspeckError(cause))
    finally:
        pool.stop()
        pool.join()
