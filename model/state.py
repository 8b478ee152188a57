"""What a filter may keep from one frame of a video for the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .operators.windows import Plane

#: The value of each `State` of a filter, by name.
Kept = dict[str, int]


@dataclass(frozen=True, kw_only=True)
class State:
    """A number that each whole frame leaves for the next. A broken frame leaves it as it was.

    The model's `restore` gets it as a keyword, and a core's `build` as `frame.state[name]`. If an
    `automatic` option has the same name, the state is what that option's "auto" stands for.

    Parameters
    ----------
    bits
        The width of its register.
    initial
        Its value in the first frame of a video, and after a core's reset.
    update
        Gives its next value, from the present one, the planes of the frame and the settings.
    frames
        How many earlier frames can bear on it. A piece of a video is started so much earlier, and
        a still is sent so many more times.
    """

    name: str
    bits: int
    initial: int
    update: Callable[[int, list[Plane], dict[str, Any]], int]
    frames: int = 1
