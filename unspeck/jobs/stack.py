"""Cleaning the pages of one file on a cluster. They are read once and written here, in order."""

import shutil
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from unspeck.base.atomic import replacing
from unspeck.files import read_pages
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.pieces import Piece, pieces
from unspeck.pipeline.stream import round_blanks
from unspeck.sink.pages import formats_of
from unspeck.sink.tally import Tally
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.job import Job, Tell

from .cluster import Cluster
from .journal import digest_of
from .still import Page, clean_still, frames_of

#: A page's result, as arrays: which samples changed, their new values, the flags and the choice.
Changes = dict[str, Plane]


def _changes(job: Job, piece: Piece) -> list[Changes]:
    found = []
    for result, plan in piece.cleaned(job.recipe):
        before, after = result.frame.planes[0], np.asarray(result.planes[0])
        words = f"u{after.itemsize}" if after.itemsize <= 8 else f"V{after.itemsize}"
        changed = after.view(words) != before.view(words)
        found.append(
            {
                "changed": np.packbits(changed),
                "values": after[changed],
                "flags": np.packbits(result.flags[0]),
                "fixed": np.flatnonzero(False if result.fixed is None else result.fixed),
                "choice": np.array(job.choice_lines(plan), str),
            }
        )
    return found


def _applied(frame: Frame, changes: Changes) -> Page:
    picture = frame.planes[0].copy()
    changed, flags = (
        np.unpackbits(changes[name], count=picture.size).view(bool).reshape(picture.shape)
        for name in ("changed", "flags")
    )
    picture[changed] = changes["values"]
    fixed = np.zeros(picture.shape[:2], bool)
    fixed.put(changes.get("fixed", []), True)
    return Cleaned(frame, (picture,), (flags,), fixed), changes["choice"].tolist()


def clean_stack(job: Job, tell: Tell, progress: bool, cluster: Cluster, resume: bool) -> Tally:
    """Until the output is whole, each page's changes are kept in a hidden folder beside it."""
    formats_of(job)
    digest = digest_of(job, (job.output.name,), (job.input, job.mask))
    folder = job.output.with_name(f".unspeck-pages-{digest[:16]}")
    kept = deque[Path]()

    def numbered(frames: Iterable[Frame]) -> Iterator[Frame]:
        for number, frame in enumerate(frames):
            if not frame.is_blank:
                kept.append(folder / f"{number}.npz")
            yield frame

    def on_cluster(frames: Iterable[Frame]) -> Iterator[Page]:
        waiting = deque[list[tuple[Frame, Path]]]()

        def tasks() -> Iterator[tuple[Piece] | None]:
            for piece in pieces(frames, job.recipe):
                waiting.append([(frame, kept.popleft()) for frame in piece.frames[piece.own]])
                bare = [replace(frame, origin=None) for frame in piece.frames]
                is_done = resume and all(path.exists() for _, path in waiting[-1])
                yield None if is_done else (piece._replace(frames=bare),)

        for found in cluster.each(_changes, tasks(), job):
            own = waiting.popleft()
            for (_, path), changes in zip(own, found or []):
                with replacing(path) as scratch:
                    np.savez(scratch, **changes)  # type: ignore[arg-type]
            for frame, path in own:
                with np.load(path) as changes:
                    yield _applied(frame, changes)

    def pages() -> Iterator[Page]:
        folder.mkdir(exist_ok=True)
        with frames_of(job, read_pages(job.input, job.reading)) as frames:
            yield from (
                (page, lines or []) for page, lines in round_blanks(numbered(frames), on_cluster)
            )

    try:
        tally = clean_still(job, tell, progress, pages())
        shutil.rmtree(folder)
    finally:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    return tally
