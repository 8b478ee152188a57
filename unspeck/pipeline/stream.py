"""Source, plan, run: the one way that frames are cleaned, whatever they came in."""

from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from itertools import chain, groupby
from operator import attrgetter
from typing import TypeVar

from unspeck.plan import dirt, planner
from unspeck.run.sequence import run
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.plan import Plan
from unspeck.values.recipe import Recipe

#: Planning holds no more than this, or else the fewest frames that show dirt.
LOOK_AHEAD_BYTES = 128 << 20

#: A cleaned frame and its plan. A blank frame has none.
Result = tuple[Cleaned, Plan | None]
Note = TypeVar("Note")


def sequences(frames: Iterable[Frame], recipe: Recipe) -> Iterator[Iterator[Frame]]:
    """Each run of frames of one kind."""
    if recipe.separately:
        return (iter([frame]) for frame in frames)
    return (sequence for _, sequence in groupby(frames, attrgetter("kind")))


def look_ahead(frames: Iterator[Frame], recipe: Recipe) -> tuple[list[Frame], Iterator[Frame]]:
    """The frames to plan by, and all the frames again from the start."""
    held = deque[Frame]()
    for frame in frames:
        held.append(frame)
        is_full = len(held) >= dirt.FEWEST_FRAMES and len(held) * frame.nbytes >= LOOK_AHEAD_BYTES
        if is_full or len(held) == planner.frames_needed(recipe, frame.planes[0].dtype):
            break
    return list(held), chain((held.popleft() for _ in range(len(held))), frames)


def first_plan(frames: Iterable[Frame], recipe: Recipe) -> Plan | None:
    """The plan that `cleaned` makes first, if other frames may share it."""
    sequence = next(sequences((frame for frame in frames if not frame.is_blank), recipe), None)
    if sequence is None or recipe.separately:
        return None
    plan, _ = planner.plan_for(look_ahead(sequence, recipe)[0], recipe)
    return None if plan.still else plan


def cleaned(
    frames: Iterable[Frame], recipe: Recipe, known: Plan | None = None
) -> Generator[Result, None, None]:
    """Every frame, in order. Frames of one kind share a plan, which may be `known` already."""

    def clean(frames: Iterable[Frame]) -> Iterator[Result]:
        plans: dict[Hashable, Plan] = {known.kind: known} if known else {}
        for sequence in sequences(frames, recipe):
            first = next(sequence)
            sequence, plan, result = chain([first], sequence), plans.get(first.kind), None
            if plan is None:
                sample, sequence = look_ahead(sequence, recipe)
                plan, result = planner.plan_for(sample, recipe)
                del sample
            if not plan.still:
                plans[plan.kind] = plan
            if result is not None:
                yield Cleaned(first, (result.picture,), (result.flags,)), plan
                continue
            del first
            yield from ((each, plan) for each in run(plan, sequence))

    def flag(frames: Iterable[Frame]) -> Iterator[Result]:
        return ((each._replace(planes=each.frame.planes), plan) for each, plan in clean(frames))

    return round_blanks(frames, flag if recipe.flag_only else clean)


def round_blanks(
    frames: Iterable[Frame], clean: Callable[[Iterator[Frame]], Iterable[tuple[Cleaned, Note]]]
) -> Generator[tuple[Cleaned, Note | None], None, None]:
    """Give `clean` the frames that hold data, and put the others back among its results."""
    waiting = deque[Frame | None]()

    def with_data() -> Iterator[Frame]:
        for frame in frames:
            waiting.append(frame if frame.is_blank else None)
            if waiting[-1] is None:
                yield frame

    for result in clean(with_data()):
        while (blank := waiting.popleft()) is not None:
            yield Cleaned.unchanged(blank), None
        yield result
    yield from ((Cleaned.unchanged(blank), None) for blank in waiting if blank is not None)
