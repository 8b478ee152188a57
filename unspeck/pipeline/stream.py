"""Source, plan, run: the one way that frames are cleaned, whatever they came in."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import NamedTuple, TypeVar

from .frame import Cleaned, Frame
from .plan import Plan, overlap_of
from .planner import is_still, plan_for, plan_reach, with_samples
from .recipe import Recipe
from .run import run

#: A cleaned frame and its plan. A blank frame has none.
Result = tuple[Cleaned, Plan | None]
#: The plans that start at some frames' numbers. A still has None, and is planned as it is cleaned.
Schedule = Mapping[int, Plan | None]
Note = TypeVar("Note")
#: A piece of a stream has about this many bytes and frames of its own, unless it overlaps more.
PIECE_BYTES, PIECE_FRAMES = 64 << 20, 12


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


class Piece(NamedTuple):
    """A part of a sequence that is handled by itself, with the results of one pass over the whole.

    Dask arrays, clusters and resumed runs all split their work so. `frames` are numbered, and only
    the numbers in `own` are wanted: the others are a margin that bears on those.
    """

    frames: Iterable[Frame]
    own: range
    schedule: Schedule | None = None

    def plans(self, recipe: Recipe) -> Schedule:
        """The plans that start in this piece."""
        found: dict[int, Plan | None] = {}
        for frame, sample in with_samples((f for f in self.frames if not f.is_blank), recipe):
            if frame.number >= self.own.stop:
                break
            if sample and frame.number in self.own:
                found[frame.number] = None if is_still(sample) else plan_for(sample, recipe)[0]
        return found

    def cleaned(self, recipe: Recipe) -> Iterator[Result]:
        for result, plan in cleaned(self.frames, recipe, self.schedule):
            if result.frame.number in self.own:
                yield result, plan
            if result.frame.number == self.own[-1]:
                return


def plans_bearing_on(own: range, recipe: Recipe) -> range:
    """The frames at which a plan may start that these frames, or their margin, are cleaned by."""
    overlap = overlap_of(recipe)
    return range(int(max(own.start - overlap - plan_reach(recipe), 0)), own.stop + overlap)


def margin_of(schedule: Schedule) -> int:
    return max((plan.overlap for plan in schedule.values() if plan), default=0)


def pieces(frames: Iterable[Frame], recipe: Recipe) -> Iterator[Piece]:
    """`frames` are numbered. A still has no plan yet, so that its worker shares the planning."""

    def planned() -> Iterator[tuple[Frame, Plan | None]]:
        for frame, sample in with_samples(frames, recipe):
            if sample:
                plan = None if is_still(sample) else plan_for(sample, recipe)[0]
                sample.clear()
            yield frame, plan

    source, before, ahead = (
        planned(),
        deque[tuple[Frame, Plan | None]](),
        list[tuple[Frame, Plan | None]](),
    )
    while ahead := ahead or list(islice(source, 1)):
        frame, plan = ahead[0]
        overlap = plan.overlap if plan else 0
        most = max(min(PIECE_BYTES // frame.nbytes, PIECE_FRAMES), 2 * overlap) if plan else 1
        ahead += islice(source, max(most + overlap - len(ahead), 0))
        count = next((n for n, (_, other) in enumerate(ahead[:most]) if other != plan), 0) or min(
            most, len(ahead)
        )
        held = [*before, *ahead[: count + overlap]]
        own = range(frame.number, ahead[count - 1][0].number + 1)
        yield Piece([each for each, _ in held], own, {each.number: its for each, its in held})
        is_same = len(ahead) > count and ahead[count][1] == plan
        before = deque(held[: len(before) + count], overlap * is_same)
        ahead = ahead[count:]
