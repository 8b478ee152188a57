"""Cleaning a file of one or more pages, a page at a time."""

import logging
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.cleaning import in_any_channel
from unspeck.files import Metadata, Picture, read_pages
from unspeck.files.formats import DNG, EXR, JPEG, NPY, PNG, RAW, TIFF, Format, named_by
from unspeck.files.frames import Encoding
from unspeck.files.output import output_files
from unspeck.files.stills import input_format, output_format, page_writer
from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.tally import Tally

from .job import Job, Tell
from .pages import Cleaned, cleaned_pages, tell_choices
from .pages import recipe_for as recipe_for

log = logging.getLogger(__name__)


def _mask_page(flags: Plane, page: Picture, path: Path) -> Picture:
    in_colour = page.channels == 3 and path.suffix.lower() not in (".pgm", ".pbm")
    flagged = flags if in_colour else in_any_channel(flags)
    # Turned like the picture, it lies over it in a viewer.
    turned = named_by(path) in (PNG, TIFF)
    metadata = Metadata(orientation=page.metadata.orientation) if turned else Metadata()
    return Picture(np.multiply(flagged, 255, dtype=np.uint8), metadata=metadata)


def formats_of(job: Job) -> tuple[Format, Format, Format | None]:
    source = input_format(job.input, job.reading)
    if job.encoding != Encoding():
        raise InputError(f"{job.input} is a still; leave --codec out")
    same_suffix = job.output.suffix.lower() == job.input.suffix.lower()
    target = source if same_suffix and not named_by(job.output) else output_format(job.output)
    mask_format = output_format(job.mask_out) if job.mask_out else None
    if mask_format in (DNG, EXR):
        raise InputError(
            f"{mask_format.name} cannot hold the mask {job.mask_out}; write a .tif file"
        )
    if mask_format is JPEG:
        raise InputError(f"JPEG would blur the mask {job.mask_out}; write a .png file")
    return source, target, mask_format


@contextmanager
def still_writer(job: Job) -> Iterator[Callable[..., None]]:
    """Yield a function that adds a cleaned page to the job's outputs."""
    source, target, mask_format = formats_of(job)
    with ExitStack() as stack:
        files = stack.enter_context(output_files(*job.outputs))
        add = stack.enter_context(page_writer(files[0], job.output, target))
        if job.mask_out and mask_format:
            add_mask = stack.enter_context(page_writer(files[1], job.mask_out, mask_format))

        def add_cleaned(page: Picture, result: Restored, choice: Sequence[str] = ()) -> None:
            if job.mask_out:
                add_mask(_mask_page(result.flags, page, job.mask_out))
            if source is target is JPEG and np.array_equal(result.picture, page.samples):
                with job.input.open("rb") as original:  # coding it again could only lose detail
                    shutil.copyfileobj(original, files[0])
            else:
                metadata = replace(page.metadata, history=(job.command_line(), *choice))
                add(replace(page.with_samples(result.picture), metadata=metadata))
            declares_less = page.bits not in (None, page.samples.itemsize * 8)
            if declares_less and source not in (target, RAW) and target in (PNG, TIFF, NPY):
                log.warning("%s stores these samples as 16-bit; they are not scaled", target.name)

        yield add_cleaned


def clean_still(
    job: Job, tell: Tell, progress: bool, cleaned: Iterable[Cleaned] | None = None
) -> Tally:
    """`cleaned` has the pages, if they are cleaned elsewhere."""
    job.read_mask()  # so that a bad mask is not blamed on the input
    choices, tally = [], Tally()
    with (
        still_writer(job) as add,
        tqdm(unit=" pages", delay=1, leave=False, disable=None if progress else True) as bar,
    ):
        for page, result, lines in cleaned or cleaned_pages(
            job, read_pages(job.input, job.reading)
        ):
            add(page, result, lines)
            choices.append(lines)
            tally.add(page.samples, result.picture)
            bar.update()
    tell_choices(choices, tell)
    return tally
