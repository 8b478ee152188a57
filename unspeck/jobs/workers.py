"""Running jobs in several processes, so that even a crash costs only its own file."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection, wait
from typing import Any

from unspeck.base.errors import UnspeckError
from unspeck.base.threads import keep_to_this_thread
from unspeck.base.threads import usable_cores as usable_cores
from unspeck.sink.tally import Tally
from unspeck.values.job import Job

from .cluster import Cluster
from .signals import ENDINGS, interrupts_ignored
from .single import clean_file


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


def _serve(connection: Connection) -> None:
    for name in ("SIGINT", *ENDINGS):  # the parent answers these for all
        with suppress(AttributeError):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _stop)
    keep_to_this_thread()
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(attempt(connection.recv()))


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
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    workers: dict[Any, Any] = {}
    busy: dict[Any, Job] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                connection = next((each for each in workers if each not in busy), None)
                if connection is None:
                    connection, far_end = context.Pipe()
                    worker = context.Process(target=_serve, args=(far_end,))
                    with interrupts_ignored():
                        worker.start()
                    workers[connection] = worker
                    far_end.close()
                busy[connection] = waiting.popleft()
                with suppress(ConnectionError):  # a dead worker is found below
                    connection.send(busy[connection])
            ready: Any
            for ready in wait(list(busy)):
                job = busy.pop(ready)
                try:
                    outcome = ready.recv()
                except (EOFError, ConnectionError):
                    workers.pop(ready).join()
                    cause = "its process died, perhaps for lack of memory; try a lower --jobs"
                    outcome = Outcome(job, error=UnspeckError(cause))
                yield outcome
    finally:
        for connection, worker in workers.items():
            connection.close()
            if connection in busy:
                worker.terminate()
        for worker in workers.values():
            worker.join()
