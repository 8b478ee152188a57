"""Cutting a source into pieces that workers can clean apart, with the results of one pass."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from unspeck.plan import planner
from unspeck.values.frame import Frame
from unspeck.values.plan import Plan
from unspeck.values.recipe import Recipe

from .stream import Result, cleaned, look_ahead, sequences

#: A piece has about this much of its own, and at most this many frames unless it overlaps more.
PIECE_BYTES, PIECE_FRAMES = 64 << 20, 12


class Piece(NamedTuple):
    """Some frames, of which only `own` are wanted. The others bear on those.

    A lone frame has no `plan`, so that its worker shares the planning too.
    """

    frames: list[Frame]
    own: slice
    plan: Plan | None

    def cleaned(self, recipe: Recipe) -> Iterator[Result]:
        return islice(cleaned(self.frames, recipe, self.plan), self.own.start, self.own.stop)


def pieces(frames: Iterable[Frame], recipe: Recipe) -> Iterator[Piece]:
    plans: dict[object, Plan] = {}
    for sequence in sequences(frames, recipe):
        sample, sequence = look_ahead(sequence, recipe)
        kind, size = sample[0].kind, sample[0].nbytes
        if kind not in plans and len(sample) > 1:
            plans[kind] = planner.plan_for(sample, recipe)[0]
        del sample
        plan = plans.get(kind)
        overlap = plan.overlap if plan else 0
        count = max(min(PIECE_BYTES // size, PIECE_FRAMES), 2 * overlap, 1)
        before: list[Frame] = []
        ahead = list(islice(sequence, count + overlap))
        while ahead:
            own = ahead[:count]
            yield Piece(before + ahead, slice(len(before), len(before) + len(own)), plan)
            before = own[len(own) - overlap :]
            ahead = ahead[count:] + list(islice(sequence, count))
