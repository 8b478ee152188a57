"""`unspeck calibrate`: list a sensor's defects from its frames."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from unspeck.auto.calibration import Calibration, Found
from unspeck.base.errors import InputError
from unspeck.base.files import check_written
from unspeck.cli.flags import add_file_options, read_options
from unspeck.files import ReadOptions, read_pages
from unspeck.files.defect_list import MAX_DEFECTS, list_text
from unspeck.files.formats import named_by
from unspeck.files.frames import VideoFrame
from unspeck.files.masks import check_list_name
from unspeck.files.output import output_files
from unspeck.files.videos import SUFFIXES, is_video, open_video
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor.datapath import COLOUR_ORDERS
from unspeck.pipeline.recipe import Recipe, levels_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="FRAMES",
        help="dark or flat frames, or many of changing scenes: pictures, stacks, videos or folders",
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="such as defects.csv"
    )
    add_file_options(parser, mask=False)


def _is_frames(path: Path) -> bool:
    return bool(named_by(path)) or path.suffix.lower() in SUFFIXES


def _files(inputs: list[Path]) -> Iterator[Path]:
    for path in inputs:
        if not path.is_dir():
            yield path
        elif inside := [p for p in sorted(path.iterdir()) if _is_frames(p) and p.name[0] != "."]:
            yield from inside
        else:
            raise InputError(f"{path} holds no pictures or videos; name the frames")


def _frames(path: Path, options: ReadOptions) -> Iterator[tuple[Plane, int | None]]:
    """Each frame with the width that its file declares. Of a video, the first plane."""
    if is_video(path):
        with open_video(path, options) as video:
            frames = (item for item in video.items if isinstance(item, VideoFrame))
            yield from ((frame.planes[0], video.format.bits) for frame in frames)
    else:
        yield from ((page.samples, page.bits) for page in read_pages(path, options))


def _says_bayer(path: Path, options: ReadOptions) -> bool:
    return not is_video(path) and next(read_pages(path, options)).cfa in COLOUR_ORDERS


def _summary(found: list[Found]) -> str:
    counts = Counter(
        (kind, "row" if x is None else "column" if y is None else "pixel") for x, y, kind in found
    )
    parts = [f"{n:,} {kind} {what}{'s' * (n > 1)}" for (kind, what), n in sorted(counts.items())]
    return ", ".join(parts) or "no defects"


def _warnings(calibration: Calibration) -> Iterator[str]:
    if calibration.frames == 1:
        yield "one frame cannot tell a hot pixel from a particle's hit; give three or more"
    if 2 * calibration.repeats > calibration.scenes:
        yield "the scene hardly changes, so its finest detail may be listed; move the camera"


def run(arguments: argparse.Namespace) -> None:
    options, paths = read_options(arguments), list(_files(arguments.inputs))
    check_list_name(arguments.output)
    check_written(paths, [(arguments.output, None)])
    bayer = arguments.bayer or _says_bayer(paths[0], options)
    calibration = Calibration(bayer)
    with (
        output_files(arguments.output) as (file,),
        tqdm(total=len(paths), unit=" files", leave=False, disable=None) as bar,
    ):
        for path in paths:
            for samples, bits in _frames(path, options):
                bits = arguments.bits or bits
                recipe = Recipe(bits=bits, bayer=bayer, value_range=arguments.range)
                try:
                    levels = levels_of(samples, recipe)[0]
                    calibration.add(levels.values, levels.bits)
                except InputError as error:
                    raise InputError(f"{path}: {error}") from error
                bar.set_postfix_str(f"{calibration.frames} frames")
            bar.update()
        found, (height, width) = calibration.defects(), calibration.shape[:2]
        if len(found) > MAX_DEFECTS:
            raise InputError(f"{len(found):,} defects are more than a list holds; check the frames")
        file.write(list_text((width, height), found).encode())
    for warning in _warnings(calibration):
        print(f"unspeck: warning: {warning}", file=sys.stderr)
    kind = "ordinary" if calibration.scenes else "dark or flat"
    frames = f"{calibration.frames:,} {kind} frame{'s' * (calibration.frames > 1)}"
    print(f"{frames} of {width}x{height}: {_summary(found)}; wrote {arguments.output}")
