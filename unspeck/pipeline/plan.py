"""What planning hands to running."""

import shlex
from collections.abc import Hashable
from dataclasses import dataclass, field

from unspeck.auto.movers import AHEAD, BEHIND
from unspeck.model.defects import Defects
from unspeck.model.filter import Filter
from unspeck.model.options import AUTO

from .recipe import TRANSIENTS, Recipe

#: One picture may be shown this many times in a row.
MAX_SHOWINGS = 3
#: To know whether a frame is a repeat takes two more on each side.
HELD_BESIDE = MAX_SHOWINGS + 1
#: A transient is checked against this many of the nearest frames.
OTHER_FRAMES = 4


def overlap_of(recipe: Recipe) -> int:
    """How many frames before and after one can bear on it, whatever "auto" may pick."""

    def overlap(filter: Filter) -> int:
        state = filter.state if recipe.filter == AUTO else filter.live_state(recipe.options)
        if filter.over_frames and (
            recipe.filter == AUTO or filter.runs_over_frames(recipe.options)
        ):
            return max([filter.over_frames.reach + 1, *(each.frames for each in state)])
        return (HELD_BESIDE + 1) * bool(filter.neighbours) + max([0, *(e.frames for e in state)])

    compares = recipe.filter == AUTO or TRANSIENTS in recipe.kinds_to_mend
    tracked = (BEHIND + AHEAD) * (recipe.filter == AUTO or recipe.keep_movers)
    return sum(map(overlap, recipe.possible_filters)) + OTHER_FRAMES * compares + tracked


@dataclass(frozen=True)
class Plan:
    """How to clean some frames. It can be compared, printed, and pickled for a worker.

    Parameters
    ----------
    recipe
        The levels, filters and settings, with nothing left for software to decide.
    still
        A filter's state comes from the frame itself, and not from those before it.
    kind
        The `Frame.kind` that it was made for.
    fixed
        The pixels that are wrong in every frame.
    left
        What "auto" saw and left.
    account
        Its measurements, and what it made of each finding.
    is_examined
        False if "auto" could not judge the frames at all.
    """

    recipe: Recipe
    still: bool = False
    kind: Hashable = field(default=None, compare=False)
    fixed: Defects | None = field(default=None, repr=False)
    left: tuple[str, ...] = field(default=(), compare=False)
    account: tuple[str, ...] = field(default=(), compare=False, repr=False)
    is_examined: bool = field(default=True, compare=False, repr=False)

    @property
    def overlap(self) -> int:
        return 0 if self.still else overlap_of(self.recipe)

    def __str__(self) -> str:
        return "\n".join([shlex.join(self.recipe.flags()), *self.left])
