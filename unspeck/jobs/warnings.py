"""Holding a job's warnings back until it has succeeded."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from unspeck.base.errors import AT_ONCE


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
