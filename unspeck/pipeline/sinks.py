"""Writing cleaned frames as the pages of a still or a stack, or as a video."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from unspeck.base.errors import InputError
from unspeck.base.files import only_copy
from unspeck.files import Metadata, Picture, losses
from unspeck.files.formats import ORIENTATION, Format, named_by, suffix_of
from unspeck.files.frames import RGB_PLANES, ClipFormat, Encoding, SidePacket, VideoFrame
from unspeck.files.output import copy_into, output_files
from unspeck.files.picture import Quality
from unspeck.files.stills import input_format, mask_format, output_format, page_writer
from unspeck.files.videos import STANDARD_STREAM, VideoOutput, check_output, video_writer
from unspeck.model.options import top_of

from .frame import Cleaned, in_any_channel
from .job import Job

#: Suffixes that are only other spellings.
_SAME_AS = {".jpeg": ".jpg", ".tiff": ".tif", ".fit": ".fits", ".fts": ".fits", ".hdf5": ".h5"}


def _mask_page(cleaned: Cleaned, format: Format, suffix: str, by_kind: bool) -> Picture:
    page = cleaned.frame.origin
    in_colour = page.channels == 3 and format.channels_of.get(suffix.lower(), 3) == 3
    flagged = cleaned.flags[0] if in_colour else cleaned.flagged_pixels
    # Turned like the picture, it lies over it in a viewer.
    turned = ORIENTATION in format.keeps
    metadata = Metadata(orientation=page.metadata.orientation) if turned else Metadata()
    shown = cleaned.kinds if by_kind else np.multiply(flagged, 255, dtype=np.uint8)
    return Picture(shown, metadata=metadata)


def _still_undefined(page: Picture, target: Format) -> Picture:
    """The page for another format, with the samples that hold no data marked in its way."""
    samples, no_data, value = page.samples, page.no_data, page.metadata.no_data_value
    if samples.dtype.kind == "f":
        samples = samples if no_data is None else np.where(no_data.T, np.nan, samples.T).T
        value = None if value is None else np.nan
    elif (
        value is not None
        and not np.iinfo(samples.dtype).min <= value <= np.iinfo(samples.dtype).max
    ):
        value = None
    if (
        samples.dtype.kind != "f"
        and no_data is not None
        and (value is None or not target.declares_no_data)
    ):
        losses.warn(
            f"the {target.name} file has no mark for the undefined samples, "
            f"which keep the value {samples[no_data].flat[0]}"
        )
    return replace(page, samples=samples, metadata=replace(page.metadata, no_data_value=value))


def _quality(cleaned: Cleaned, job: Job) -> Quality | None:
    if job.dq is False:
        return None
    if job.dq:
        corrected = cleaned.flagged_pixels & (not job.recipe.flag_only)
        return Quality(job.dq_value, cleaned.kinds != 0, corrected)
    before, after = cleaned.frame.planes[0], np.asarray(cleaned.planes[0])
    return Quality(0, in_any_channel((before != after) & ~np.isnan(after)))


def _result(cleaned: Cleaned, job: Job, choice: Sequence[str], target: Format) -> Picture:
    samples, *chroma = map(np.asarray, cleaned.planes)
    page: Picture = cleaned.frame.origin
    history = job.command_line(), *map(job.without_folders, choice)
    return replace(
        page.with_samples(samples),
        chroma=page.chroma and page.chroma._replace(planes=tuple(chroma)),
        metadata=replace(page.metadata, history=history),
        quality=_quality(cleaned, job) if target.has_quality_plane else None,
    )


def formats_of(job: Job) -> tuple[Format, Format, Format | None]:
    """Those of the input, the output and the mask to write."""
    source = input_format(job.input, job.reading)
    if job.encoding != Encoding():
        raise InputError(f"{job.input} is a still; leave --codec out")
    same_suffix = job.output.suffix.lower() == job.input.suffix.lower()
    # A file that replaces itself keeps its format, whatever its name says.
    is_kept = only_copy(job.input, job.output) or (same_suffix and not named_by(job.output))
    target = source if is_kept else output_format(job.output)
    if job.dq and not target.has_quality_plane:
        raise InputError(f"{target.name} has no DQ plane; write FITS, or use --mask-out")
    return source, target, mask_format(job.mask_out) if job.mask_out else None


@contextmanager
def page_sink(job: Job) -> Iterator[Callable[[Cleaned, Sequence[str]], None]]:
    """Yield a function that adds a frame to the job's outputs, with the lines of its choice."""
    source, target, of_mask = formats_of(job)
    replaced, is_rewritten = only_copy(job.input, job.output), source is target
    suffixes = {_SAME_AS.get(s := suffix_of(path).lower(), s) for path in (job.input, job.output)}
    is_copy = is_rewritten and not job.dq and bool(replaced or len(suffixes) == 1)

    def add_cleaned(cleaned: Cleaned, choice: Sequence[str]) -> None:
        nonlocal is_copy
        if job.mask_out and of_mask:
            add_mask(_mask_page(cleaned, of_mask, job.mask_out.suffix, job.mask_kinds))
        page = _result(cleaned, job, choice, target)
        is_copy = is_copy and not page.metadata.damage and cleaned.is_unchanged
        add(page if is_rewritten or cleaned.frame.is_blank else _still_undefined(page, target))
        if cleaned.frame.bits and not is_rewritten and source.magic and target.widens:
            text = f"{target.name} stores these samples as 16-bit; they are not scaled"
            losses.warn(text, is_loss=False)
        if not is_copy:
            losses.check()

    with output_files(*job.outputs) as files, losses.watched(replaced):
        with ExitStack() as stack:
            writer = page_writer(files[0], job.output, target, is_rewritten=is_rewritten)
            add = stack.enter_context(writer)
            if job.mask_out and of_mask:
                add_mask = stack.enter_context(page_writer(files[1], job.mask_out, of_mask))
            yield add_cleaned
        # A file with nothing to correct keeps its bytes. A pipe cannot be written again.
        if is_copy and Path(files[0].name).is_file():
            files[0].seek(0)
            files[0].truncate()
            copy_into(files[0], job.input)
            losses.forget()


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
    planes = list(map(np.asarray, cleaned.planes))
    if format.bits < 8 * planes[0].itemsize:
        planes = [plane.clip(0, top_of(format.bits)) for plane in planes]
    if format.colour == "gbr":
        planes = [planes[0][..., RGB_PLANES.index(index)].copy() for index in range(3)]
    original = cleaned.frame.origin
    return replace(original, planes=planes + original.planes[len(planes) :])


@contextmanager
def video_sink(
    job: Job, files: list[BinaryIO], format: ClipFormat, packets: deque[SidePacket]
) -> Iterator[Callable[[Cleaned, Sequence[str]], None]]:
    """As `page_sink`. Sound and other `packets` that have been read go out before each frame."""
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

        def add_packets() -> None:
            while packets:
                output.add(packets.popleft(), is_unchanged=True)

        def add(cleaned: Cleaned, _: Sequence[str]) -> None:
            add_packets()
            if job.mask_out:
                shown = cleaned.kinds if job.mask_kinds else cleaned.flagged_pixels * np.uint8(255)
                add_mask(VideoFrame([shown]))
            output.add(_video_frame(cleaned, format), is_unchanged=cleaned.is_unchanged)

        yield add
        add_packets()
