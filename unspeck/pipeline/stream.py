"""Source, plan, run: the one way that frames are cleaned, whatever they came in."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, groupby
from operator import attrgetter
from typing import NamedTuple, TypeVar

from unspeck.run.sequence import run
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.plan import Plan
from unspeck.values.recipe import Recipe

from .planner import is_still, plan_for, with_samples

#: A cleaned frame and its plan. A blank frame has none.
Result = tuple[Cleaned, Plan | None]
#: The plans that start at some frames' numbers. A still has None, and is planned as it is cleaned.
Schedule = Mapping[int, Plan | None]
Note = TypeVar("Note")


class Planned(NamedTuple):
    frame: Frame
    plan: Plan
    #: A still's result, if planning it took working that out.
    result: Cleaned | None = None

    @property
    def run_key(self) -> object:
        """Frames run as one stream while this is equal, across a cut too."""
        return self.plan, self.plan.kind, self.plan.still and self.frame.number


def numbered(frames: Iterable[Frame], first: int = 0) -> Iterator[Frame]:
    return (replace(frame, number=number) for number, frame in enumerate(frames, first))


def schedule_of(frames: Iterable[Frame], recipe: Recipe, wanted: range) -> Schedule:
    """The plans that start at the `wanted` numbers, from numbered frames with a margin."""
    found: dict[int, Plan | None] = {}
    for frame, sample in with_samples((each for each in frames if not each.is_blank), recipe):
        if frame.number >= wanted.stop:
            break
        if sample and frame.number in wanted:
            found[frame.number] = None if is_still(sample) else plan_for(sample, recipe)[0]
    return found


def _planned(frames: Iterable[Frame], recipe: Recipe) -> Iterator[Planned]:
    for frame, sample in with_samples(frames, recipe):
        if sample:
            plan, result = plan_for(sample, recipe)
            sample.clear()
        yield Planned(frame, plan, result)


def _scheduled(frames: Iterable[Frame], recipe: Recipe, schedule: Schedule) -> Iterator[Planned]:
    starts = sorted(schedule)

    def place(frame: Frame) -> tuple[int, object]:
        return bisect_right(starts, frame.number), frame.kind

    for (index, kind), alike in groupby(frames, place):
        if index and (plan := schedule[starts[index - 1]]) and plan.kind == kind:
            yield from (Planned(frame, plan) for frame in alike)
        else:
            yield from _planned(alike, recipe)


def _run(group: Iterator[Planned]) -> Iterator[tuple[Cleaned, Plan]]:
    """Frames with one `run_key`. Their plans may differ in what they tell the user."""
    waiting = deque([next(group)])
    if waiting[0].result:
        yield waiting[0].result, waiting[0].plan
        return
    plans, first = deque[Plan](), waiting[0].plan

    def frames() -> Iterator[Frame]:
        for each in chain((waiting.pop() for _ in range(1)), group):
            plans.append(each.plan)
            yield each.frame

    yield from ((each, plans.popleft()) for each in run(first, frames()))


def cleaned(
    frames: Iterable[Frame], recipe: Recipe, schedule: Schedule | None = None
) -> Generator[Result, None, None]:
    """Every frame, in order. With a `schedule`, they are a numbered part of some source."""

    def clean(frames: Iterator[Frame]) -> Iterator[Result]:
        plans = (
            _planned(frames, recipe) if schedule is None else _scheduled(frames, recipe, schedule)
        )
        groups = groupby(plans, attrgetter("run_key"))
        for each, plan in chain.from_iterable(_run(group) for _, group in groups):
            yield each._replace(planes=each.frame.planes) if recipe.flag_only else each, plan

    return round_blanks(numbered(frames) if schedule is None else frames, clean)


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
