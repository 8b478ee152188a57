"""What a writer cannot carry over from its input, and whether the user can afford that."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from unspeck.base.errors import InputError

log = logging.getLogger(__name__)


class _Losses:
    """The warnings of one output. `only_copy` is the input, if the output will replace it."""

    def __init__(self, only_copy: Path | None) -> None:
        self._only_copy = only_copy
        #: Each warning, and whether it tells of something that cannot be had back.
        self.warnings: dict[str, bool] = {}

    def check(self) -> None:
        if self._only_copy and (lost := [text for text, is_so in self.warnings.items() if is_so]):
            raise InputError(
                f"{self._only_copy} cannot be replaced without loss: {lost[0].partition(';')[0]}; "
                "write the output under another name"
            )


_current: ContextVar[_Losses | None] = ContextVar("losses", default=None)


def warn(text: str, *, is_loss: bool = True) -> None:
    """Say how the output differs from the input, other than by its corrections."""
    if losses := _current.get():
        losses.warnings[text] = is_loss
    else:
        log.warning("%s", text)


def check() -> None:
    """Refuse now, and not after a long job, if the only copy would lose something."""
    if losses := _current.get():
        losses.check()


def forget() -> None:
    """The output has become a plain copy of the input, so nothing is lost after all."""
    if losses := _current.get():
        losses.warnings.clear()


@contextmanager
def watched(only_copy: Path | None) -> Iterator[None]:
    """Hold the warnings until the output is whole."""
    token = _current.set(losses := _Losses(only_copy))
    try:
        yield
    finally:
        _current.reset(token)
    losses.check()
    for text in losses.warnings:
        log.warning("%s", text)
