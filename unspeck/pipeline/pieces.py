"""Cutting a source into pieces that workers can clean apart, with the results of one pass."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from unspeck.values.frame import Frame
from unspeck.values.plan import Plan
from unspeck.values.recipe import Recipe

from .planner import is_still, plan_for, with_samples
from .stream import Result, Schedule, cleaned

#: A piece has about this much of its own, and at most this many frames unless it overlaps more.
PIECE_BYTES, PIECE_FRAMES = 64 << 20, 12

_Held = tuple[Frame, Plan | None]


class Piece(NamedTuple):
    """Some numbered frames, of which only `own` are wanted. The others bear on those."""

    frames: list[Frame]
    own: slice
    schedule: Schedule

    def cleaned(self, recipe: Recipe) -> Iterator[Result]:
        return islice(cleaned(self.frames, recipe, self.schedule), self.own.start, self.own.stop)


def pieces(frames: Iterable[Frame], recipe: Recipe) -> Iterator[Piece]:
    """`frames` are numbered. A still has no plan yet, so that its worker shares the planning."""

    def planned() -> Iterator[_Held]:
        for frame, sample in with_samples(frames, recipe):
            if sample:
                plan = None if is_still(sample) else plan_for(sample, recipe)[0]
                sample.clear()
            yield frame, plan

    source, before, ahead = planned(), deque[_Held](), list[_Held]()
    while ahead := ahead or list(islice(source, 1)):
        frame, plan = ahead[0]
        overlap = plan.overlap if plan else 0
        most = max(min(PIECE_BYTES // frame.nbytes, PIECE_FRAMES), 2 * overlap) if plan else 1
        ahead += islice(source, max(most + overlap - len(ahead), 0))
        count = next((n for n, (_, other) in enumerate(ahead[:most]) if other != plan), 0) or min(
            most, len(ahead)
        )
        held = [*before, *ahead[: count + overlap]]
        own = slice(len(before), len(before) + count)
        yield Piece([each for each, _ in held], own, {each.number: its for each, its in held})
        is_same = len(ahead) > count and ahead[count][1] == plan
        before = deque(held[: own.stop], overlap * is_same)
        ahead = ahead[count:]
