"""Cleaning a file of one or more pages, a page at a time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby

from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.files import Picture, read_pages
from unspeck.pipeline.stream import Schedule, cleaned, numbered
from unspeck.sink.pages import page_sink
from unspeck.sink.tally import Tally
from unspeck.source.pages import page_frames
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.job import Job, Tell
from unspeck.values.leave import left_alone

#: A cleaned page, and the lines that tell what was chosen for it.
Page = tuple[Cleaned, list[str]]


@contextmanager
def frames_of(job: Job, pages: Iterable[Picture]) -> Iterator[Iterator[Frame]]:
    """An error in cleaning them names the input, as one in reading does already."""
    unreadable, known_bad = [], job.read_mask()

    def watched() -> Iterator[Picture]:
        try:
            yield from pages
        except InputError as error:
            unreadable.append(error)
            raise

    try:
        yield page_frames(watched(), known_bad)
    except InputError as error:
        if unreadable:
            raise
        raise InputError(f"{job.input}: {error}") from error


def cleaned_pages(
    job: Job, pages: Iterable[Picture], schedule: Schedule | None = None, first: int = 0
) -> Iterator[Page]:
    """With a `schedule`, they are a part of a sequence, from its frame `first` on."""
    with frames_of(job, pages) as frames:
        for result, plan in cleaned(numbered(frames, first), job.recipe, schedule):
            yield result, job.choice_lines(plan)


def tell_choices(choices: list[list[str]], tell: Tell) -> None:
    first = 1
    for lines, run in groupby(choices):
        count = len(list(run))
        pages = f"pages {first}-{first + count - 1}" if count > 1 else f"page {first}"
        for line in lines:
            tell(line if count == len(choices) else f"{pages}: {line}")
        first += count


def clean_still(job: Job, tell: Tell, progress: bool, pages: Iterable[Page] | None = None) -> Tally:
    """`pages` has the results, if they are cleaned elsewhere."""
    choices, tally = [], Tally.for_job(job)
    with (
        page_sink(job) as add,
        tqdm(unit=" pages", delay=1, leave=False, disable=None if progress else True) as bar,
    ):
        pages = pages or cleaned_pages(job, read_pages(job.input, job.reading))
        for number, (result, lines) in enumerate(pages):
            result = left_alone(result, number, job.leave)
            add(result, lines)
            choices.append(lines)
            tally.count(result, number)
            bar.update()
        tally.finish(job, len(choices))
    tell_choices(choices, tell)
    return tally
