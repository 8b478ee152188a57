"""Cleaning pages in order: each by itself, or as the frames of a reel."""

import logging
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import filterfalse, groupby
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.cleaning import Runner
from unspeck.deciding import settle
from unspeck.files import Picture
from unspeck.files.masks import mask_for
from unspeck.footage import (
    FEWEST_FRAMES,
    Shown,
    decide_for_reel,
    for_dirt,
    look_ahead,
    restore_reel,
)
from unspeck.holes import masked
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO
from unspeck.recipe import Recipe

from .job import Job, Tell

log = logging.getLogger(__name__)
#: A stack is seldom film, so "auto" spends less on finding out.
STACK_LOOK_AHEAD = 7


class Cleaned(NamedTuple):
    page: Picture
    result: Restored
    #: What was left open for this page, and how it was settled.
    choice: list[str]


class Reel(NamedTuple):
    """How to clean pages that are judged by their neighbours."""

    recipe: Recipe
    mask: Plane | None


def recipe_for(picture: Picture, recipe: Recipe) -> Recipe:
    """The recipe with what the file declares, such as its width, unless it names that itself."""
    if picture.cfa:
        known = {"cfa": picture.cfa} | ({} if picture.black is None else {"black": picture.black})
        recipe = replace(recipe, bayer=True, declared=known)
    if recipe.filter == AUTO:
        hides = recipe.skip_transparent or picture.transparent is not None
        recipe = replace(recipe, bayer=recipe.bayer or picture.bayer, skip_transparent=hides)
    if recipe.bits is None and picture.bits not in (None, picture.samples.itemsize * 8):
        return replace(recipe, bits=picture.bits)
    return recipe


def _samples(page: Picture, recipe: Recipe) -> Plane:
    """What the filters are given of a page."""
    if page.bayer and not recipe.bayer and recipe.chain:
        log.warning("the file says that it is a Bayer mosaic, whose colours will mix; add --bayer")
    if page.no_data is not None and page.no_data.any():
        return masked(page.samples, page.no_data)
    if (hidden := page.transparent) is None:
        return page.samples
    if recipe.skip_transparent or recipe.filter == AUTO:
        return masked(page.samples, hidden)
    if recipe.chain:
        log.warning("the colour of transparent pixels can reach others; add --skip-transparent")
    return page.samples


def _unmasked(picture: Plane, flags: Plane | None) -> Restored:
    return Restored(np.asarray(picture), np.asarray(flags))


def _one_by_one(job: Job, pages: Iterable[Picture]) -> Iterator[Cleaned]:
    known_bad = job.read_mask()
    running: tuple[Recipe, Runner] | None = None
    shape: tuple[int, ...] = ()
    for page in pages:
        if shape != page.samples.shape[:2]:
            shape, running = page.samples.shape[:2], None
            mask = mask_for(known_bad, shape)
        samples = _samples(page, job.recipe)
        recipe, result = settle(samples, recipe_for(page, job.recipe), mask)
        if result is None or recipe.engine != "model":
            if running is None or running[0] != recipe:
                running = recipe, Runner(recipe, mask)
            result = running[1].restore(samples)
        yield Cleaned(page, _unmasked(*result), job.choice_lines(recipe))


def _decided(
    job: Job, pages: Iterable[Picture], is_footage: bool
) -> tuple[Reel | None, Iterable[Picture]]:
    """The reel that the pages are, or None to clean each by itself; and all the pages again."""
    named = job.recipe.takes_neighbours
    if not named and (job.recipe.filter != AUTO or job.mask):
        return None, pages
    most = {} if is_footage and not named else {"most": STACK_LOOK_AHEAD}
    first, pages = look_ahead(pages, lambda page: page.samples.nbytes, **most)
    if not first:
        return None, pages
    asked = recipe_for(first[0], job.recipe)
    frames = [Shown(_samples(page, asked)) for page in first]
    mask = mask_for(job.read_mask(), first[0].samples.shape[:2])
    if not named:
        found = for_dirt(frames, asked, must_be_dark=not is_footage)
        return Reel(found, mask) if found else None, pages
    if len(first) < FEWEST_FRAMES:
        log.warning("film needs a frame before and after, so it changes nothing here")
    return Reel(decide_for_reel(frames, asked, mask), mask), pages


def _cleaned(job: Job, reel: Reel | None, pages: Iterable[Picture]) -> Iterator[Cleaned]:
    if reel is None:
        return _one_by_one(job, pages)
    lines = job.choice_lines(reel.recipe)
    frames = (Shown(_samples(page, reel.recipe), extra=page) for page in pages)
    return (
        Cleaned(frame.extra, _unmasked(frame.picture, frame.flags), lines)  # type: ignore[arg-type]
        for frame in restore_reel(frames, *reel)
    )


def is_blank(page: Picture) -> bool:
    """Such a page, a transparency mask for one, goes round the filters."""
    return page.no_data is not None and bool(page.no_data.all())


@contextmanager
def _naming_the_input(job: Job, pages: Iterable[Picture]) -> Iterator[Iterator[Picture]]:
    """An error in cleaning names the input, as one in reading does already."""
    unreadable = []

    def watched() -> Iterator[Picture]:
        try:
            yield from pages
        except InputError as error:
            unreadable.append(error)
            raise

    try:
        yield watched()
    except InputError as error:
        if unreadable:
            raise
        raise InputError(f"{job.input}: {error}") from error


def reel_of(job: Job, pages: Iterable[Picture], is_footage: bool = False) -> Reel | None:
    """What `cleaned_pages` would decide from the first of these pages."""
    with _naming_the_input(job, pages) as pages:
        return _decided(job, filterfalse(is_blank, pages), is_footage)[0]


def cleaned_pages(
    job: Job, pages: Iterable[Picture], *decided: Reel | None
) -> Generator[Cleaned, None, None]:
    """Clean a stack's pages, or any pages as `reel_of` has `decided`."""
    waiting = deque[Picture]()

    def with_data(pages: Iterable[Picture]) -> Iterator[Picture]:
        for page in pages:
            waiting.append(page)
            if not is_blank(page):
                yield page

    def blanks() -> Iterator[Cleaned]:
        while waiting and is_blank(waiting[0]):
            page = waiting.popleft()
            yield Cleaned(page, Restored(page.samples, np.zeros(page.samples.shape, bool)), [])

    with _naming_the_input(job, pages) as pages:
        pages = with_data(pages)
        reel, pages = (decided[0], pages) if decided else _decided(job, pages, is_footage=False)
        for cleaned in _cleaned(job, reel, pages):
            yield from blanks()
            waiting.popleft()
            yield cleaned
        yield from blanks()


def tell_choices(choices: list[list[str]], tell: Tell) -> None:
    first = 1
    for lines, run in groupby(choices):
        count = len(list(run))
        pages = f"pages {first}-{first + count - 1}" if count > 1 else f"page {first}"
        for line in lines:
            tell(line if count == len(choices) else f"{pages}: {line}")
        first += count
