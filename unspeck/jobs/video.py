"""Cleaning a video as a stream, and each field apart if it is interlaced."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import cast

import numpy as np
from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.cleaning import Runner, check_mask, decide_for_video, in_any_channel
from unspeck.files.frames import ClipFormat, Encoding, SidePacket, Video, VideoFrame
from unspeck.files.masks import mask_for
from unspeck.files.output import output_files
from unspeck.files.videos import STANDARD_STREAM, check_output, open_video, video_writer
from unspeck.footage import LOOK_AHEAD_BYTES as LOOK_AHEAD_BYTES
from unspeck.footage import LOOK_AHEAD_FRAMES as LOOK_AHEAD_FRAMES
from unspeck.footage import (
    LOOK_EVERY,
    Shown,
    for_dirt,
    frames_to_decide,
    look_ahead,
    mend_by_neighbours,
)
from unspeck.holes import masked
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, top_of
from unspeck.neighbours import FIELDS as FIELDS
from unspeck.neighbours import WHOLE as WHOLE
from unspeck.neighbours import parts
from unspeck.recipe import NONE, Recipe
from unspeck.tally import Tally

from .job import Job, Tell
from .planar import joined, parted

#: A frame, and the pixels that the filters so far have flagged in any plane.
Flagged = tuple[VideoFrame, Plane]


def _parts(frame: VideoFrame) -> tuple[slice, ...]:
    return parts(min(frame.planes, key=len), frame.interlaced)


def _coarser(mask: Plane, down: int, across: int) -> Plane:
    rows = np.logical_or.reduceat(mask, np.arange(0, mask.shape[0], down), axis=0)
    return np.logical_or.reduceat(rows, np.arange(0, mask.shape[1], across), axis=1)


def _visible(frame: VideoFrame, index: int, format: ClipFormat, recipe: Recipe) -> Plane:
    """A colour plane, masked where it is never shown if the recipe says so."""
    if not (format.alpha and recipe.skip_transparent):
        return frame.planes[index]
    return masked(frame.planes[index], ~_coarser(frame.planes[-1] > 0, *format.steps[index]))


class FrameCleaner:
    def __init__(self, format: ClipFormat, recipe: Recipe, mask: Plane | None) -> None:
        self._format, self._recipe = format, recipe
        self._masks = [None if mask is None else _coarser(mask, *step) for step in format.steps]
        self._runners: dict[tuple[int, int | None], Runner] = {}

    def restore(self, frame: VideoFrame) -> tuple[VideoFrame, list[Plane]]:
        """The cleaned frame, and the flags of each colour plane."""
        planes, flags = list(frame.planes), []
        for index, mask in enumerate(self._masks):
            plane = _visible(frame, index, self._format, self._recipe)
            planes[index] = np.empty(plane.shape, plane.dtype)
            flagged = np.empty(plane.shape, bool)
            for rows in _parts(frame):
                if (key := (index, rows.start)) not in self._runners:
                    known_bad = None if mask is None else mask[rows]
                    self._runners[key] = Runner(self._recipe, known_bad, video=True)
                planes[index][rows], flagged[rows] = self._runners[key].restore(plane[rows])
            np.minimum(planes[index], top_of(self._format.bits), out=planes[index])
            flags.append(flagged)
        return replace(frame, planes=planes), flags


def _any_flag(flags: list[Plane], format: ClipFormat) -> Plane:
    flagged = np.zeros((format.height, format.width), bool)
    for plane, (down, across) in zip(flags, format.steps):
        flagged |= plane.repeat(down, 0).repeat(across, 1)[: format.height, : format.width]
    return flagged


def _shown(frame: VideoFrame, format: ClipFormat, extra: object = None) -> Shown:
    return Shown(joined(frame, format), interlaced=len(_parts(frame)) > 1, extra=extra)


def _planes_apart(
    frames: Iterable[Flagged], format: ClipFormat, recipe: Recipe, mask: Plane | None
) -> Iterator[Flagged]:
    cleaner = FrameCleaner(format, recipe, mask)
    for frame, flagged in frames:
        frame, flags = cleaner.restore(frame)
        yield frame, flagged | _any_flag(flags, format)


def _planes_together(
    frames: Iterable[Flagged], format: ClipFormat, recipe: Recipe
) -> Iterator[Flagged]:
    recipe = replace(recipe, options={**recipe.options, "colour": _colour(format)})
    for shown in mend_by_neighbours((_shown(each[0], format, each) for each in frames), recipe):
        frame, flagged = cast(Flagged, shown.extra)
        mended = np.minimum(shown.picture, top_of(format.bits))
        yield parted(mended, frame, format), flagged | in_any_channel(cast(Plane, shown.flags))


def _colour(format: ClipFormat) -> str:
    return "yuv" if format.colour == "yuv" else "rgb"


def _size(item: VideoFrame | SidePacket) -> int:
    return sum(plane.nbytes for plane in item.planes) if isinstance(item, VideoFrame) else 0


def _decided(job: Job, video: Video, mask: Plane | None) -> tuple[Recipe, Video]:
    format = video.format
    if job.recipe.bayer and format.colour != "gray":
        raise InputError(f"{job.input}: Bayer video is grey, and this is not; leave --bayer out")
    check_mask(mask, (format.height, format.width))
    first, items = look_ahead(video.items, _size, frames_to_decide(job.recipe))
    frames = cast(list[VideoFrame], first)
    if not frames:
        raise InputError(f"{job.input}: the video holds no frames; copy or export it again")
    # Counting back from the last keeps the choice away from a fade-in.
    rows = _parts(frames[-1])[0]
    recipe = replace(job.recipe, bits=job.recipe.bits or format.bits)
    if format.alpha and recipe.filter == AUTO:
        recipe = replace(recipe, skip_transparent=True)
    lumas = [_visible(frame, 0, format, recipe)[rows] for frame in frames[::-LOOK_EVERY][::-1]]
    film = None
    if mask is None and recipe.filter == AUTO:
        film = for_dirt([_shown(f, format) for f in frames], recipe, yuv=_colour(format) == "yuv")
    recipe = film or decide_for_video(lumas, recipe, None if mask is None else mask[rows])
    if recipe.bayer and format.colour != "gray":
        recipe = replace(recipe, filter=NONE, options={}, bayer=False, find=None)
    return recipe, Video(format, items)


def clean_video(job: Job, tell: Tell, progress: bool) -> Tally:
    check_output(job.output, job.encoding)
    mask_encoding = Encoding()
    if job.mask_out:
        if job.mask_out.suffix.lower() not in (".y4m", ".mkv"):
            raise InputError(f"cannot write a video's mask to {job.mask_out}; end it .y4m or .mkv")
        check_output(job.mask_out, mask_encoding)
    known_bad, tally, originals = job.read_mask(), Tally(), deque[VideoFrame]()
    with ExitStack() as stack:
        files = stack.enter_context(output_files(*(p for p in job.outputs if p != STANDARD_STREAM)))
        video = stack.enter_context(open_video(job.input, job.reading))
        mask = mask_for(known_bad, (video.format.height, video.format.width))
        recipe, (format, items) = _decided(job, video, mask)
        file = sys.stdout.buffer if job.output == STANDARD_STREAM else files[0]
        add = stack.enter_context(video_writer(file, job.output, format, job.encoding))
        if job.mask_out:
            grey = ClipFormat(
                width=format.width,
                height=format.height,
                rate=format.rate,
                aspect=format.aspect,
                full_range=True,
            )
            add_mask = stack.enter_context(
                video_writer(files[-1], job.mask_out, grey, mask_encoding)
            )
        for line in job.choice_lines(recipe):
            tell(line)
        hidden = None if progress else True
        bar = tqdm(total=format.frame_count, unit=" frames", leave=False, disable=hidden)
        stack.enter_context(bar)

        def unflagged() -> Iterator[Flagged]:
            for item in items:
                if isinstance(item, VideoFrame):
                    originals.append(item)
                    yield item, np.zeros((format.height, format.width), bool)
                else:
                    add(item)

        frames = unflagged()
        for part in recipe.parts():
            if part.takes_neighbours:
                frames = _planes_together(frames, format, part)
            else:
                frames = _planes_apart(frames, format, part, mask)
        for frame, flagged in frames:
            if job.mask_out:
                add_mask(VideoFrame([flagged * np.uint8(255)]))
            add(frame)
            for before, after, _ in zip(originals.popleft().planes, frame.planes, format.steps):
                tally.add(before, after)
            bar.update()
    return tally
