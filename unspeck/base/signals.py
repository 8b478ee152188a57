"""Stopping in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

ENDINGS = "SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU"


@contextmanager
def handled(number: int, handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Treat `kill` and a closed terminal as Ctrl-C, so that unfinished files are removed."""
    with ExitStack() as stack:
        for number in filter(None, (getattr(signal, name, None) for name in ENDINGS)):
            if signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
                stack.enter_context(handled(number, signal.default_int_handler))
        yield
