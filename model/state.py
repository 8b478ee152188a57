"""What a filter may keep from one frame of a video for the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .operators.windows import Plane

#: The value of each `State` of a filter, by name.
Kept = dict[str, Any]


class WholeFrame(NamedTuple):
    """A frame as a filter was given it."""

    picture: Plane
    bayer: bool = False
    mask: Plane | None = None
    previous: Plane | None = None
    next: Plane | None = None


@dataclass(frozen=True, kw_only=True)
class State:
    """A number that each whole frame leaves for the next. A broken frame leaves it as it was.

    The model's `restore` gets it as a keyword, and a core's `build` as `frame.state[name]`. If an
    `automatic` option has the same name, the state is what that option's "auto" stands for.

    Parameters
    ----------
    bits
        The width of its register, or a function that gives that from the sample width.
    initial
        Its value in the first frame of a video, and after a core's reset.
    update
        Gives its next value, from the present one, the `WholeFrame` and the settings. A filter
        that has an `observer` needs none.
    frames
        How many earlier frames can bear on it. A piece of a video is started so much earlier, and
        a still is sent so many more times.
    switch
        The option that must be on for it to exist, if any.
    help
        What it is, for the register that shows it.
    in_ram
        It is not a number but some words for each column, which the core keeps in RAM of its own.
        No register shows it, and after a broken frame it is `initial` again.
    is_banked
        That RAM has two banks, so a broken frame leaves it as it was.
    stands_for
        The automatic option whose "auto" it stands for, if that has another name.
    serves
        For a step on the way to other states: the automatic options that they stand for.
    """

    name: str
    bits: int | Callable[[int], int]
    initial: Any
    update: Callable[[Any, WholeFrame, dict[str, Any]], Any] | None = None
    frames: int = 1
    switch: str | None = None
    help: str = "the state that the present frame was filtered with"
    in_ram: bool = False
    is_banked: bool = False
    stands_for: str | None = None
    serves: tuple[str, ...] = ()

    def width(self, bits: int) -> int:
        return self.bits(bits) if callable(self.bits) else self.bits

    @property
    def keyword(self) -> str:
        """The name under which a model gets it."""
        return self.stands_for or self.name


class Count(NamedTuple):
    """Something that a core counts in each whole frame, and shows on a port and in a register.

    `of` is the model's count, and takes a whole picture before and after the filter. A core's
    `build` gives the term to add up to `frame.count`.
    """

    name: str
    help: str
    of: Callable[..., int]
