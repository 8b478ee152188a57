"""Writing cleaned frames as the pages of a still or a stack."""

import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from unspeck.base.errors import InputError
from unspeck.files import Metadata, Picture
from unspeck.files.formats import ORIENTATION, Format, named_by
from unspeck.files.frames import Encoding
from unspeck.files.output import output_files
from unspeck.files.picture import Quality
from unspeck.files.stills import input_format, mask_format, output_format, page_writer
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned
from unspeck.values.job import Job

log = logging.getLogger(__name__)


def _mask_page(cleaned: Cleaned, format: Format, suffix: str, by_kind: bool) -> Picture:
    page = cleaned.frame.origin
    in_colour = page.channels == 3 and format.channels_of.get(suffix.lower(), 3) == 3
    flagged = cleaned.flags[0] if in_colour else cleaned.flagged_pixels
    # Turned like the picture, it lies over it in a viewer.
    turned = ORIENTATION in format.keeps
    metadata = Metadata(orientation=page.metadata.orientation) if turned else Metadata()
    shown = cleaned.kinds if by_kind else np.multiply(flagged, 255, dtype=np.uint8)
    return Picture(shown, metadata=metadata)


def _still_undefined(samples: Plane, no_data: Plane, target: Format) -> Plane:
    if samples.dtype.kind == "f":
        return np.where(no_data.T, np.nan, samples.T).T
    log.warning(
        "the %s file has no mark for the undefined samples, which keep the value %s",
        *(target.name, samples[no_data].flat[0]),
    )
    return samples


def _quality(cleaned: Cleaned, job: Job) -> Quality:
    marked = cleaned.kinds != 0
    return Quality(job.dq, marked, cleaned.flagged_pixels & (not job.recipe.flag_only))


def formats_of(job: Job) -> tuple[Format, Format, Format | None]:
    """Those of the input, the output and the mask to write."""
    source = input_format(job.input, job.reading)
    if job.encoding != Encoding():
        raise InputError(f"{job.input} is a still; leave --codec out")
    same_suffix = job.output.suffix.lower() == job.input.suffix.lower()
    target = source if same_suffix and not named_by(job.output) else output_format(job.output)
    if job.dq and not target.has_quality_plane:
        raise InputError(f"{target.name} has no DQ plane; write FITS, or use --mask-out")
    return source, target, mask_format(job.mask_out) if job.mask_out else None


@contextmanager
def page_sink(job: Job) -> Iterator[Callable[[Cleaned, Sequence[str]], None]]:
    """Yield a function that adds a frame to the job's outputs, with the lines of its choice."""
    source, target, of_mask = formats_of(job)
    with ExitStack() as stack:
        files = stack.enter_context(output_files(*job.outputs))
        add = stack.enter_context(page_writer(files[0], job.output, target))
        if job.mask_out and of_mask:
            add_mask = stack.enter_context(page_writer(files[1], job.mask_out, of_mask))

        def add_cleaned(cleaned: Cleaned, choice: Sequence[str]) -> None:
            page, samples = cleaned.frame.origin, np.asarray(cleaned.planes[0])
            if job.mask_out and of_mask:
                add_mask(_mask_page(cleaned, of_mask, job.mask_out.suffix, job.mask_kinds))
            if source is not target and page.no_data is not None and not cleaned.frame.is_blank:
                samples = _still_undefined(samples, page.no_data, target)
            if source is target and target.lossy and np.array_equal(samples, page.samples):
                with job.input.open("rb") as original:  # coding it again could only lose detail
                    shutil.copyfileobj(original, files[0])
            else:
                metadata = replace(page.metadata, history=(job.command_line(), *choice))
                quality = _quality(cleaned, job) if job.dq else None
                add(replace(page.with_samples(samples), metadata=metadata, quality=quality))
            if cleaned.frame.bits and source is not target and source.magic and target.widens:
                log.warning("%s stores these samples as 16-bit; they are not scaled", target.name)

        yield add_cleaned
