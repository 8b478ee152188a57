"""`unspeck compare`: one HTML page with every filter's result on a picture."""

import argparse
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from unspeck.base.errors import InputError
from unspeck.base.files import check_written
from unspeck.cli.comparison import Region, Subject, Trials, render
from unspeck.cli.flags import (
    add_file_options,
    add_filter_options,
    given_options,
    positive,
    read_options,
    reading_flags,
)
from unspeck.files import Picture, ReadOptions, read_pages
from unspeck.files.frames import VideoFrame
from unspeck.files.masks import mask_for, read_mask
from unspeck.files.output import output_files
from unspeck.files.videos import is_video, open_video
from unspeck.model.options import AUTO, top_of
from unspeck.model.registry import STILL_FILTERS
from unspeck.pipeline.planner import as_declared
from unspeck.pipeline.recipe import JOINER, NONE, Recipe
from unspeck.pipeline.sources import page_frame


def _crop(text: str) -> Region:
    if not (match := re.fullmatch(r"([1-9]\d*)[xX]([1-9]\d*)(?:\+(\d+)\+(\d+))?", text)):
        raise argparse.ArgumentTypeError(f"give WxH+LEFT+TOP, such as 640x480+0+100, not {text!r}")
    width, height, left, top = map(int, match.groups("0"))
    return Region(left, top, width, height)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a picture or a video")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the HTML page to write"
    )
    parser.add_argument(
        "--reference", type=Path, metavar="CLEAN", help="the undamaged picture, to score against"
    )
    parser.add_argument(
        "--filters",
        metavar="NAME,...",
        help="the filters, or chains joined by +, to show (default: auto and every filter)",
    )
    parser.add_argument(
        "--crop",
        type=_crop,
        metavar="WxH+LEFT+TOP",
        help="the part to show (default: all of a small picture, the roughest part of a large one)",
    )
    parser.add_argument(
        "--page", type=positive, default=1, metavar="N", help="the page or video frame (default 1)"
    )
    add_filter_options(parser)
    add_file_options(parser)


def _read_page(path: Path, number: int, options: ReadOptions) -> Picture:
    """A page of a still, or a video frame's luma (its RGB, if it has none)."""
    if is_video(path):
        with open_video(path, options) as (format, items):
            frames = (item for item in items if isinstance(item, VideoFrame))
            if frame := next(islice(frames, number - 1, None), None):
                samples = frame.planes[0].copy()
                if format.colour == "gbr":
                    samples = np.dstack([frame.planes[2], *frame.planes[:2]])
                return Picture(samples, maxval=top_of(format.bits))
    elif picture := next(islice(read_pages(path, options), number - 1, None), None):
        return picture
    raise InputError(f"{path} has no page or frame {number}; lower --page")


def _filter_names(listed: str | None, recipe: Recipe, masked: bool) -> list[str]:
    names = [name.strip() for name in listed.split(",")] if listed else [AUTO, *STILL_FILTERS]
    named = [name for name in names if name != AUTO]
    # Taken as one chain, they accept just the options that at least one of them has.
    together = replace(recipe, filter=JOINER.join(named) or AUTO)
    together.check(masked and AUTO not in names)
    if together.takes_neighbours:
        raise InputError("a report is of one picture, and film needs three; leave it out")
    if together.filter == NONE:
        raise InputError("there is nothing to compare; name a filter with --filters")
    return list(dict.fromkeys(names))


def run(arguments: argparse.Namespace) -> None:
    recipe = Recipe(
        bits=arguments.bits,
        bayer=arguments.bayer,
        value_range=arguments.range,
        options=given_options(arguments),
    )
    names = _filter_names(arguments.filters, recipe, arguments.mask is not None)
    output, options = arguments.output, read_options(arguments)
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is a web page; end the name {output} with .html")
    check_written(
        filter(None, [arguments.input, arguments.mask, arguments.reference]), [(output, None)]
    )
    with output_files(output) as (file,):
        reference, mask = arguments.reference, arguments.mask
        picture = _read_page(arguments.input, arguments.page, options)
        subject = Subject(
            path=arguments.input,
            picture=picture,
            reference=reference and _read_page(reference, arguments.page, options),
            mask=mask_for(mask and read_mask(mask, options), picture.samples.shape),
            mask_path=mask,
            region=arguments.crop,
            file_flags=reading_flags(options),
        )
        trials = Trials(subject, as_declared(page_frame(subject.picture), recipe))
        file.write(render(trials.run(names)).encode())
    print(f"wrote {output}")
