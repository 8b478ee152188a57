"""Cleaning a file of one or more pages, a page at a time."""

import logging
import shutil
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from tqdm import tqdm

from unspeck.cleaning import Runner, decide, in_any_channel
from unspeck.files import Metadata, Picture, read_pages
from unspeck.files.formats import JPEG, NPY, PNG, RAW, TIFF, Format, named_by
from unspeck.files.frames import Encoding
from unspeck.files.masks import mask_for
from unspeck.files.output import output_files
from unspeck.files.stills import input_format, output_format, page_writer
from unspeck.model.errors import InputError
from unspeck.model.windows import Plane
from unspeck.recipe import Recipe

from .job import Job, Tell

log = logging.getLogger(__name__)


def recipe_for(picture: Picture, recipe: Recipe) -> Recipe:
    """The recipe at the width that the file declares, unless it names one itself."""
    if recipe.bits is None and picture.bits not in (None, picture.samples.itemsize * 8):
        return replace(recipe, bits=picture.bits)
    return recipe


def _mask_page(flags: Plane, page: Picture, path: Path) -> Picture:
    in_colour = page.channels == 3 and path.suffix.lower() not in (".pgm", ".pbm")
    flagged = flags if in_colour else in_any_channel(flags)
    # Turned like the picture, it lies over it in a viewer.
    turned = named_by(path) in (PNG, TIFF)
    metadata = Metadata(orientation=page.metadata.orientation) if turned else Metadata()
    return Picture(np.multiply(flagged, 255, dtype=np.uint8), metadata=metadata)


def _formats(job: Job) -> tuple[Format, Format, Format | None]:
    source = input_format(job.input, job.reading)
    if job.encoding != Encoding():
        raise InputError(f"{job.input} is a still; leave --codec out")
    same_suffix = job.output.suffix.lower() == job.input.suffix.lower()
    target = source if same_suffix and not named_by(job.output) else output_format(job.output)
    mask_format = output_format(job.mask_out) if job.mask_out else None
    if mask_format is JPEG:
        raise InputError(f"JPEG would blur the mask {job.mask_out}; write a .png file")
    return source, target, mask_format


def clean_still(job: Job, tell: Tell, progress: bool) -> None:
    source, target, mask_format = _formats(job)
    known_bad, choices = job.read_mask(), []
    running: tuple[Recipe, Runner] | None = None
    shape: tuple[int, ...] = ()
    with ExitStack() as stack:
        files = stack.enter_context(output_files(*job.outputs))
        add = stack.enter_context(page_writer(files[0], job.output, target))
        if job.mask_out and mask_format:
            add_mask = stack.enter_context(page_writer(files[1], job.mask_out, mask_format))
        bar = tqdm(unit=" pages", delay=1, leave=False, disable=None if progress else True)
        stack.enter_context(bar)
        for page in read_pages(job.input, job.reading):
            try:
                if shape != page.samples.shape[:2]:
                    shape, running = page.samples.shape[:2], None
                    mask = mask_for(known_bad, shape)
                recipe = decide(page.samples, recipe_for(page, job.recipe), mask)
                if running is None or running[0] != recipe:
                    running = recipe, Runner(recipe, mask)
                samples, flags = running[1].restore(page.samples)
            except InputError as error:
                raise InputError(f"{job.input}: {error}") from error
            choices.append(job.choice_lines(recipe))
            if job.mask_out:
                add_mask(_mask_page(flags, page, job.mask_out))
            del flags
            if source is target is JPEG and np.array_equal(samples, page.samples):
                with job.input.open("rb") as original:  # coding it again could only lose detail
                    shutil.copyfileobj(original, files[0])
            else:
                add(page.with_samples(samples))
            declares_less = page.bits not in (None, page.samples.itemsize * 8)
            if declares_less and source not in (target, RAW) and target in (PNG, TIFF, NPY):
                log.warning("%s stores these samples as 16-bit; they are not scaled", target.name)
            bar.update()
    _tell_choices(choices, tell)


def _tell_choices(choices: list[list[str]], tell: Tell) -> None:
    first = 1
    for lines, run in groupby(choices):
        count = len(list(run))
        pages = f"pages {first}-{first + count - 1}" if count > 1 else f"page {first}"
        for line in lines:
            tell(line if count == len(choices) else f"{pages}: {line}")
        first += count
