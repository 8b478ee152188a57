"""Writing cleaned frames as a video."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from unspeck.base.errors import InputError
from unspeck.files.frames import RGB_PLANES, ClipFormat, Encoding, SidePacket, VideoFrame
from unspeck.files.output import output_files
from unspeck.files.video_output import VideoOutput
from unspeck.files.videos import STANDARD_STREAM, check_output, video_writer
from unspeck.model.options import top_of
from unspeck.values.frame import Cleaned
from unspeck.values.job import Job


def video_files(job: Job) -> AbstractContextManager[list[BinaryIO]]:
    """The job's output files, which are checked and opened before any input is waited for."""
    check_output(job.output, job.encoding)
    if job.dq:
        raise InputError("a video has no DQ plane; use --mask-out")
    if job.mask_out:
        if job.mask_out.suffix.lower() not in (".y4m", ".mkv"):
            raise InputError(f"cannot write a video's mask to {job.mask_out}; end it .y4m or .mkv")
        check_output(job.mask_out, Encoding())
    return output_files(*(path for path in job.outputs if path != STANDARD_STREAM))


def _video_frame(cleaned: Cleaned, format: ClipFormat) -> VideoFrame:
    planes = [np.minimum(np.asarray(plane), top_of(format.bits)) for plane in cleaned.planes]
    if format.colour == "gbr":
        planes = [planes[0][..., RGB_PLANES.index(index)].copy() for index in range(3)]
    original = cleaned.frame.origin
    return replace(original, planes=planes + original.planes[len(planes) :])


@contextmanager
def video_sink(
    job: Job, files: list[BinaryIO], format: ClipFormat
) -> Iterator[Callable[[Cleaned | SidePacket], None]]:
    """Yield a function that adds a frame to the job's outputs."""
    with ExitStack() as stack:
        file = sys.stdout.buffer if job.output == STANDARD_STREAM else files[0]
        output = VideoOutput(file, job.output, format, job.encoding, job.input, job.reading)
        stack.enter_context(output.opened())
        if job.mask_out:
            grey = ClipFormat(
                width=format.width,
                height=format.height,
                rate=format.rate,
                aspect=format.aspect,
                full_range=True,
            )
            add_mask = stack.enter_context(video_writer(files[-1], job.mask_out, grey, Encoding()))

        def add_item(item: Cleaned | SidePacket) -> None:
            if isinstance(item, SidePacket):
                return output.add(item, is_unchanged=True)
            if job.mask_out:
                add_mask(
                    VideoFrame(
                        [item.kinds if job.mask_kinds else item.flagged_pixels * np.uint8(255)]
                    )
                )
            output.add(_video_frame(item, format), is_unchanged=item.is_unchanged)

        yield add_item
