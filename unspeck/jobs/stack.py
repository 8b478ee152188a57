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
from unspeck.pipeline.stream import numbered, round_blanks
from unspeck.sink.pages import formats_of
from unspeck.sink.tally import Tally
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.job import Job, Tell

from .cluster import Cluster
from .journal import digest_of
from .still import Page, clean_still, frames_of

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


def clean_stack(job: Job, tell: Tell, progress: bool, cluster: Cluster, resume: bool) -> Tally:
    """Until the output is whole, each page's changes are kept in a hidden folder beside it."""
    formats_of(job)
    digest = digest_of(job, (job.output.name,), (job.input, job.mask))
    folder = job.output.with_name(f".unspeck-pages-{digest[:16]}")

    def on_cluster(frames: Iterable[Frame]) -> Iterator[Page]:
        waiting = deque[list[tuple[Frame, Path]]]()

        def tasks() -> Iterator[tuple[Piece] | None]:
            for piece in pieces(frames, job.recipe):
                waiting.append(
                    [(each, folder / f"{each.number}.npz") for each in piece.frames[piece.own]]
                )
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
        tally = clean_still(job, tell, progress, pages())
        shutil.rmtree(folder)
    finally:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
    return tally
