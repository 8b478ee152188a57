"""Holding a job's warnings back until it has succeeded."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collected_warnings() -> Iterator[dict[str, None]]:
    """Gather the package's warnings, each once, to be shown only if the work succeeds."""
    warnings: dict[str, None] = {}
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: warnings.setdefault(record.getMessage())  # type: ignore[method-assign]
    # A cluster's worker may run several jobs at once.
    thread = threading.get_ident()
    handler.addFilter(lambda record: record.thread == thread)
    logging.getLogger("unspeck").addHandler(handler)
    try:
        yield warnings
    finally:
        logging.getLogger("unspeck").removeHandler(handler)
