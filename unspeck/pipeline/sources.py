"""Files as frames: the pages of stills and stacks, videos, and numbered stills."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.files import Picture
from unspeck.files.frames import RGB_PLANES, SidePacket, Video
from unspeck.files.masks import KnownBad, mask_for
from unspeck.model.operators.windows import Plane

from .frame import FULL_SIZE, Cleaned, Frame
from .job import Job


def page_frame(page: Picture, known_bad: Plane | None = None) -> Frame:
    chroma = page.chroma.planes if page.chroma else ()
    steps = [page.chroma.step] * len(chroma) if page.chroma else []
    return Frame(
        (page.samples, *chroma),
        steps=(FULL_SIZE, *steps),
        known_bad=known_bad,
        no_data=page.no_data,
        alpha=None if page.alpha is None else page.alpha[..., 0],
        bits=None if page.bits == page.samples.itemsize * 8 else page.bits,
        bayer=page.bayer,
        cfa=page.cfa,
        black=page.black,
        gain=page.gain,
        read_noise=page.read_noise,
        variances=page.variances,
        series=page.series,
        origin=page,
    )


def page_frames(pages: Iterable[Picture], known_bad: KnownBad | None) -> Iterator[Frame]:
    mask_of_size = lru_cache(maxsize=1)(partial(mask_for, known_bad))
    return (page_frame(page, mask_of_size(page.samples.shape[:2])) for page in pages)


def video_frames(
    video: Video, known_bad: KnownBad | None, pass_on: Callable[[SidePacket], None]
) -> Iterator[Frame]:
    """Sound, subtitles and other data go to `pass_on` as they are met."""
    format = video.format
    mask = mask_for(known_bad, (format.height, format.width))
    for item in video.items:
        if isinstance(item, SidePacket):
            pass_on(item)
            continue
        planes = item.planes[: len(format.steps)]
        if format.colour == "gbr":
            planes = [np.dstack([planes[index] for index in RGB_PLANES])]
        yield Frame(
            tuple(planes),
            steps=tuple(format.steps[: len(planes)]),
            interlaced=item.interlaced,
            known_bad=mask,
            alpha=item.planes[-1] if format.alpha else None,
            bits=None if format.bits in (8, 16) else format.bits,
            origin=item,
        )


#: A cleaned frame, and the lines that tell what was chosen for it.
Page = tuple[Cleaned, list[str]]
log = logging.getLogger(__name__)
_NUMBER = re.compile(r"%(?:0([1-9]\d?))?d")


class Pattern(NamedTuple):
    """A file name with a place for a number of at least `digits` digits."""

    folder: Path
    before: str
    digits: int
    after: str

    @classmethod
    def of(cls, path: Path) -> "Pattern | None":
        """None for a plain name, and for a file that really has such a name."""
        places = list(_NUMBER.finditer(path.name))
        if len(places) != 1 or path.exists():
            return None
        (start, end), digits = places[0].span(), int(places[0][1] or 1)
        return cls(path.parent, path.name[:start], digits, path.name[end:])

    def path(self, number: int) -> Path:
        return self.folder / f"{self.before}{number:0{self.digits}d}{self.after}"

    def numbers(self) -> list[int]:
        """Those for which there is a file, in order."""
        form = re.compile(f"{re.escape(self.before)}([0-9]+){re.escape(self.after)}")
        matches = (form.fullmatch(path.name) for path in self.folder.iterdir())
        return sorted(int(m[1]) for m in matches if m and self.path(int(m[1])).name == m[0])


def _target(path: Path, source: Pattern) -> Pattern:
    """A folder stands for the source's own names in it."""
    pattern = Pattern.of(path)
    if pattern is None and (path == Path("-") or (path.suffix and not path.is_dir())):
        raise InputError(f"numbered stills cannot go into {path}; give a name like out/%06d.tif")
    pattern = pattern or source._replace(folder=path)
    if not pattern.folder.parent.is_dir():
        raise InputError(
            f"cannot write {path}: there is no folder {pattern.folder.parent}; make it"
        )
    return pattern


def frames_of_pattern(job: Job, source: Pattern) -> list[Job]:
    """Each file is written under the number of its input."""
    numbers = source.numbers() if source.folder.is_dir() else []
    if not numbers:
        raise InputError(f"{job.input}: no file has such a name, as {source.path(1)} would")
    if gaps := [number + 1 for number, next in pairwise(numbers) if next > number + 1]:
        log.warning(
            "%s is missing (%d in all), so the frames on each side of it are taken as neighbours",
            *(source.path(gaps[0]), numbers[-1] - numbers[0] + 1 - len(numbers)),
        )
    output, *masks = (_target(path, source) for path in job.outputs)
    return [
        replace(
            job.as_frame(number),
            input=source.path(number),
            output=output.path(number),
            mask_out=masks[0].path(number) if masks else None,
        )
        for number in numbers
    ]


def in_name_order(jobs: Iterable[Job]) -> list[Job]:
    """Frame 9 comes before frame 10."""

    def key(job: Job) -> list[tuple[int, str]]:
        parts = re.split(r"([0-9]+)", str(job.input))
        return [(int(part), "") if n % 2 else (0, part) for n, part in enumerate(parts)]

    return [job.as_frame(number) for number, job in enumerate(sorted(jobs, key=key))]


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
