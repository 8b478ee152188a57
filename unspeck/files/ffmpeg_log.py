"""Listening to FFmpeg."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import av.logging

from unspeck.base.threads import is_only_thread


@contextmanager
def messages(level: int) -> Iterator[list[Any]]:
    """What FFmpeg says meanwhile. It reports most damage in no other way."""
    before = av.logging.get_level()
    av.logging.set_level(max(level, before or 0))
    av.logging.set_skip_repeated(False)
    try:
        # A decoder's own threads are heard too, unless another job may be using FFmpeg.
        with av.logging.Capture(local=not is_only_thread()) as records:
            yield records
    finally:
        if is_only_thread():
            av.logging.set_level(before)
