"""Running tasks on a Dask cluster, and holding a task's warnings back until it has succeeded."""

import importlib
import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

from unspeck.base.errors import AT_ONCE, InputError, ToolError, UnspeckError
from unspeck.base.threads import keep_to_this_thread
from unspeck.base.version import __version__


@contextmanager
def collected_warnings() -> Iterator[dict[str, None]]:
    """Gather the package's warnings, each once, to be shown only if the work succeeds."""
    warnings: dict[str, None] = {}

    def emit(record: logging.LogRecord) -> None:
        if hasattr(record, AT_ONCE):
            print(f"unspeck: warning: {record.getMessage()}", file=sys.stderr, flush=True)
        else:
            warnings.setdefault(record.getMessage())

    handler = logging.Handler(logging.WARNING)
    handler.emit = emit  # type: ignore[method-assign]
    # A cluster's worker may run several jobs at once.
    thread = threading.get_ident()
    handler.addFilter(lambda record: record.thread == thread)
    logging.getLogger("unspeck").addHandler(handler)
    try:
        yield warnings
    finally:
        logging.getLogger("unspeck").removeHandler(handler)


log = logging.getLogger(__name__)
Result = TypeVar("Result")
CONNECT_SECONDS, POLL_SECONDS = 10, 3
#: Frames in one task: enough that the overlap costs little, and few enough to be quickly redone.
LONGEST_PIECE = 48


def _task(function: Callable[..., Result], *arguments: Any) -> tuple[Result, list[str]]:
    keep_to_this_thread()
    with collected_warnings() as warnings:
        return function(*arguments), list(warnings)


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def _on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """What a function returns or raises on each. A worker that was just lost is left out."""
        found = self._client.run(function, *arguments, on_error="return")
        return {worker: each for worker, each in found.items() if not isinstance(each, OSError)}

    def check_versions(self) -> None:
        # Defined here, it is sent whole, and so runs on a worker that has another release or none.
        def imported_version() -> str:
            return str(importlib.import_module("unspeck").__version__)

        for worker, version in self._on_every_worker(imported_version).items():
            if version != __version__:
                has = f" (it has {version})" if isinstance(version, str) else ""
                raise ToolError(
                    f"the worker {worker} lacks unspeck {__version__}{has}; install it there"
                )

    def check_sees(self, path: Path) -> None:
        for worker, seen in self._on_every_worker(os.path.exists, str(path.absolute())).items():
            if path.exists() and seen is not True:
                raise InputError(
                    f"the worker {worker} cannot see {path.absolute()}; "
                    "every worker needs the files at the same path"
                )

    @property
    def _threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def piece(self, frames: int, overlap: int) -> int:
        """How many of some frames to put in each task."""
        return max(min(frames // (4 * self._threads), LONGEST_PIECE), 2 * overlap, 1)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # In a `partial`, Dask does not take the arguments apart in search of its own keys.
        return self._client.submit(partial(_task, function, *arguments), key=f"unspeck-{uuid4()}")

    def _wait_for(self, futures: list[Any]) -> None:
        """Until one is done. A cluster may well get new workers, so it never gives up."""
        from distributed import wait

        is_told = False
        while not any(future.done() for future in futures):
            with suppress(TimeoutError, CancelledError), self._client.as_current():
                wait(futures, POLL_SECONDS, return_when="FIRST_COMPLETED")
                return
            with suppress(OSError, CancelledError, RuntimeError):  # the result says what went wrong
                if not (is_told or self._client.nthreads()):
                    is_told = True
                    log.warning(
                        "the cluster at %s has no workers; start one, or stop and use --resume",
                        self._address,
                        extra={AT_ONCE: True},
                    )

    def _outcome(self, future: Any) -> Any:
        """What its task returns or raises."""
        from distributed import KilledWorker

        try:
            self._wait_for([future])
            result, warnings = future.result()
        except CancelledError:
            raise ToolError(f"lost the scheduler at {self._address}; go on with --resume") from None
        except KilledWorker:
            return UnspeckError("it killed one worker after another, perhaps for lack of memory")
        except Exception as error:
            return error
        for warning in warnings:
            log.warning("%s", warning)
        return result

    def as_finished(
        self, function: Callable[..., Result], tasks: Iterable[tuple], *shared: Any
    ) -> Iterator[tuple[int, Result | Exception]]:
        """Each task's number, and what `function(*shared, *task)` returns or raises.

        Only a few more tasks than there are threads are taken from `tasks` at a time.
        """
        from distributed import as_completed

        waiting, running = enumerate(tasks), as_completed(loop=self._client.loop)
        numbers: dict[Any, int] = {}
        while True:
            for number, task in islice(waiting, max(2 * self._threads - len(numbers), 0)):
                future = self._submit(function, *shared, *task)
                numbers[future] = number
                running.add(future)
            if not numbers:
                return
            self._wait_for(list(numbers))
            future = next(running)
            yield numbers.pop(future), self._outcome(future)

    def each(
        self, function: Callable[..., Result], tasks: Iterable[tuple | None], *shared: Any
    ) -> Iterator[Result | None]:
        """The results in the tasks' order, and None for None. The first failure ends the run."""
        waiting, running = iter(tasks), deque[Any]()
        while True:
            for task in islice(waiting, max(2 * self._threads + 1 - len(running), 0)):
                running.append(task and self._submit(function, *shared, *task))
            if not running:
                return
            future = running.popleft()
            result = None if future is None else self._outcome(future)
            if isinstance(result, Exception):
                raise result
            yield result


@contextmanager
def connected(address: str | None) -> Iterator[Cluster | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ToolError("--scheduler needs Dask; run: pip install 'unspeck[dask]'") from None
    try:
        client = Client(address or "(none)", timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}); give one like tcp://host:8786"
        ) from None
    with client:
        cluster = Cluster(client, address)
        cluster.check_versions()
        yield cluster
