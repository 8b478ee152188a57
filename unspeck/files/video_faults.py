"""Damage in a video, which FFmpeg would skip or conceal, and an encoder then vouch for."""

from collections.abc import Iterator
from typing import TypeVar

from unspeck.base.errors import InputError

from .frames import VideoFrame
from .reading import ReadOptions

MOST_NAMED = 8
Item = TypeVar("Item")


class Faults:
    """The first fault refuses the video, unless it is being salvaged."""

    def __init__(self, *, is_salvaged: bool) -> None:
        self._is_salvaged = is_salvaged
        self._found: dict[int, str] = {}

    def add(self, frame: int, what: str) -> None:
        """`frame` counts from 1."""
        if len(self._found) <= MOST_NAMED:
            self._found.setdefault(frame, " ".join(what.split()))
        if not self._is_salvaged:
            ReadOptions().damaged(str(self))

    def __bool__(self) -> bool:
        return bool(self._found)

    def __str__(self) -> str:
        frames = sorted(self._found)
        named = ", ".join(map(str, frames[:MOST_NAMED])) + " and more" * (len(frames) > MOST_NAMED)
        return f"it is damaged or cut short near frame {named} ({self._found[frames[0]]})"

    def until_unreadable(self, items: Iterator[Item]) -> Iterator[Item]:
        count = 0
        try:
            for item in items:
                count += isinstance(item, VideoFrame)
                yield item
        except InputError:
            raise
        except (ValueError, EOFError) as error:
            self.add(count + 1, getattr(error, "strerror", None) or str(error))
