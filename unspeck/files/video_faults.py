"""Telling the user of damage in a video that FFmpeg would skip or conceal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import av.logging

from unspeck.base.threads import is_only_thread

log = logging.getLogger(__name__)
MOST_NAMED = 8


class Faults:
    def __init__(self) -> None:
        self._frames: set[int] = set()

    def add(self, frame: int, what: str) -> None:
        """`frame` counts from 1."""
        if frame in self._frames or len(self._frames) > MOST_NAMED:
            return
        self._frames.add(frame)
        if len(self._frames) > MOST_NAMED:
            log.warning("the input is damaged at more frames than those")
        else:
            log.warning(
                "the input is damaged at or near frame %d (%s); the output has what could be "
                "decoded, and no sign of that",
                *(frame, " ".join(what.split())),
            )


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
