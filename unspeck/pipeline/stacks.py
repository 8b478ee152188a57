"""Cleaning the pages of one file on a cluster. They are read once and written here, in order."""

import shutil
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from unspeck.base.files import replacing
from unspeck.files import read_pages
from unspeck.model.operators.windows import Plane

from .cluster import Cluster
from .frame import Cleaned, Frame
from .job import Job
from .journal import digest_of
from .sources import Page, frames_of
from .stream import Piece, numbered, pieces, round_blanks

#: A page's result, as arrays: which samples changed, their new values, the flags and the choice.
Changes = dict[str, Plane]
#: How the names of each plane's arrays end.
_TAGS = "", "_cb", "_cr"


def _changes(job: Job, piece: Piece) -> list[Changes]:
    found = []
    for result, plan in piece.cleaned(job.recipe):
        changes = {
            "fixed": np.flatnonzero(False if result.fixed is None else result.fixed),
            "choice": np.array(job.choice_lines(plan), str),
        }
        for tag, before, plane, flags in zip(
            _TAGS, result.frame.planes, result.planes, result.flags
        ):
            after = np.asarray(plane)
            words = f"u{after.itemsize}" if after.itemsize <= 8 else f"V{after.itemsize}"
            changed = after.view(words) != before.view(words)
            changes |= {f"changed{tag}": np.packbits(changed), f"values{tag}": after[changed]}
            changes[f"flags{tag}"] = np.packbits(flags)
        found.append(changes)
    return found


def _applied(frame: Frame, changes: Changes) -> Page:
    planes, flags = tuple(plane.copy() for plane in frame.planes), []
    for tag, plane in zip(_TAGS, planes):
        changed, flagged = (
            np.unpackbits(changes[name + tag], count=plane.size).view(bool).reshape(plane.shape)
            for name in ("changed", "flags")
        )
        plane[changed] = changes[f"values{tag}"]
        flags.append(flagged)
    fixed = np.zeros(planes[0].shape[:2], bool)
    fixed.put(changes.get("fixed", []), True)
    return Cleaned(frame, planes, tuple(flags), fixed), changes["choice"].tolist()


@contextmanager
def pages_from(cluster: Cluster, job: Job, resume: bool) -> Iterator[Iterator[Page]]:
    """Until the output is whole, each page's changes are kept in a hidden folder beside it."""
    digest = digest_of(job, (job.output.name,), (job.input, job.mask))
    folder = job.output.with_name(f".unspeck-pages-{digest[:16]}")

    def on_cluster(frames: Iterable[Frame]) -> Iterator[Page]:
        waiting = deque[list[tuple[Frame, Path]]]()

        def tasks() -> Iterator[tuple[Piece] | None]:
            for piece in pieces(frames, job.recipe):
                own = (each for each in piece.frames if each.number in piece.own)
                waiting.append([(each, folder / f"{each.number}.npz") for each in own])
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
        folder.mkdir(0o700, exist_ok=True)
        with frames_of(job, read_pages(job.input, job.reading)) as frames:
            yield from (
                (page, lines or []) for page, lines in round_blanks(numbered(frames), on_cluster)
            )

    try:
        yield pages()
        shutil.rmtree(folder)
    finally:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
