"""Cleaning the pages of one file on a cluster. They are read and written here, in order."""

import shutil
from collections.abc import Iterable, Iterator
from itertools import chain, filterfalse, islice
from pathlib import Path

import numpy as np

from unspeck.base.atomic import replacing
from unspeck.files import Picture, read_pages
from unspeck.footage import overlap_of
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.tally import Tally

from .cluster import LONGEST_PIECE, Cluster
from .job import Job, Tell
from .journal import digest_of
from .pages import Cleaned, Reel, cleaned_pages, is_blank, reel_of
from .still import clean_still, formats_of

#: A task is given about this much of the stack, besides its overlap.
PIECE_BYTES = 64 << 20
#: A page's result, as arrays: which samples changed, their new values, the flags and the choice.
Changes = dict[str, Plane]


def _changes(
    job: Job, reel: Reel | None, pages: list[Picture], own: slice, first: int
) -> tuple[int, list[Changes]]:
    found = []
    for page, (picture, flags), lines in islice(
        cleaned_pages(job, pages, reel), own.start, own.stop
    ):
        words = f"u{picture.itemsize}" if picture.itemsize <= 8 else f"V{picture.itemsize}"
        changed = picture.view(words) != page.samples.view(words)
        found.append(
            {
                "changed": np.packbits(changed),
                "values": picture[changed],
                "flags": np.packbits(flags),
                "choice": np.array(lines, str),
            }
        )
    return first, found


def _applied(page: Picture, changes: Changes) -> Cleaned:
    picture = page.samples.copy()
    changed, flags = (
        np.unpackbits(changes[name], count=picture.size).view(bool).reshape(picture.shape)
        for name in ("changed", "flags")
    )
    picture[changed] = changes["values"]
    return Cleaned(page, Restored(picture, flags), changes["choice"].tolist())


def _pieces(pages: Iterable[Picture], overlap: int) -> Iterator[tuple[list[Picture], slice, int]]:
    """Some pages, which of them are the piece's own, and the number of the first of those."""
    pages, first = iter(pages), 0
    before: list[Picture] = []
    ahead = list(islice(pages, 1))
    while ahead:
        count = max(min(PIECE_BYTES // max(ahead[0].samples.nbytes, 1), LONGEST_PIECE // 4), 1)
        count = max(count, 2 * overlap)
        ahead += islice(pages, max(count - len(ahead), 0))
        while sum(not is_blank(page) for page in ahead[count:]) < max(overlap, 1):
            if (page := next(pages, None)) is None:
                break
            ahead.append(page)
        own = ahead[:count]
        yield before + ahead, slice(len(before), len(before) + len(own)), first
        before = list(filterfalse(is_blank, chain(before, own)))[-overlap:] if overlap else []
        ahead, first = ahead[count:], first + len(own)


def clean_stack(job: Job, tell: Tell, progress: bool, cluster: Cluster, resume: bool) -> Tally:
    """Until the output is whole, each page's changes are kept in a hidden folder beside it."""
    formats_of(job)
    if job.mask:
        cluster.check_sees(job.mask)
    reel = reel_of(job, read_pages(job.input, job.reading))
    digest = digest_of(job, (job.output.name,), (job.input, job.mask))
    folder = job.output.with_name(f".unspeck-pages-{digest[:16]}")

    def kept(number: int) -> Path:
        return folder / f"{number}.npz"

    def cleaned() -> Iterator[Cleaned]:
        folder.mkdir(exist_ok=True)
        pieces = (
            (pages, own, first)
            for pages, own, first in _pieces(
                read_pages(job.input, job.reading), overlap_of(reel and reel.recipe)
            )
            if not (resume and kept(first + own.stop - own.start - 1).exists())
        )
        for first, found in cluster.each(_changes, pieces, job.absolute(), reel):
            for number, changes in enumerate(found, first):
                with replacing(kept(number)) as scratch:
                    np.savez(scratch, **changes)  # type: ignore[arg-type]
        for number, page in enumerate(read_pages(job.input, job.reading)):
            with np.load(kept(number)) as changes:
                yield _applied(page, changes)

    try:
        tally = clean_still(job, tell, progress, cleaned())
        shutil.rmtree(folder)
    finally:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    return tally
