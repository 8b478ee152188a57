"""Spreading work that frees the GIL over this process's cores."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from unspeck.base.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
_state = threading.local()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_from(variable: str) -> int:
    """What an environment variable asks for, or else the cores that this process may use."""
    if asked := os.environ.get(variable):
        if not (asked.isascii() and asked.isdigit() and int(asked) > 0):
            raise InputError(f"{variable} must be a whole number from 1 up, not {asked!r}")
        return int(asked)
    return usable_cores()


def thread_count() -> int:
    """Shared work is not split again."""
    return 1 if getattr(_state, "is_sharing", False) else count_from("UNSPECK_THREADS")


def keep_to_this_thread() -> None:
    """For a thread that is one of many workers, and so should start no more."""
    _state.is_sharing = True


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The threads end with the call, so that a process can still fork."""
    items = list(items)
    if len(items) < 2 or (count := min(thread_count(), len(items))) < 2:
        return [function(item) for item in items]
    waiting, taking, results = enumerate(items), threading.Lock(), {}

    def take() -> tuple[int, Item] | None:
        with taking:
            return next(waiting, None)

    def work() -> None:
        for number, item in iter(take, None):
            results[number] = function(item)

    # The caller works too. Were it to sleep, the system would often start two threads on its core.
    with ThreadPoolExecutor(count - 1, initializer=keep_to_this_thread) as pool:
        helpers = [pool.submit(work) for _ in range(count - 1)]
        keep_to_this_thread()
        try:
            work()
        finally:
            _state.is_sharing = False
        for helper in helpers:
            helper.result()
    return [results[number] for number in range(len(items))]


def is_only_thread() -> bool:
    """Whether this thread may change, for a while, what a whole process shares, such as stderr."""
    return [each for each in threading.enumerate() if not each.daemon] == [
        threading.current_thread()
    ]
