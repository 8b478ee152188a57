"""The flags that describe a core, apart so that other commands need not import Amaranth."""

import argparse
from dataclasses import fields
from pathlib import Path

from unspeck.auto.refined import FILTERS
from unspeck.files.defect_list import DefectList
from unspeck.files.masks import read_mask
from unspeck.hw.rtl.config import RAM_KINDS, TALLEST, CoreConfig
from unspeck.hw.rtl.wrapping import NAMES, Wrapping
from unspeck.model.defects import Defects
from unspeck.model.options import flag_of

from .flags import BAYER_HELP, add_filter_options, given_options


def add_core_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("filter", metavar="FILTER", help=", ".join(FILTERS))
    add_filter_options(parser)
    add = parser.add_argument_group("core options").add_argument
    add("--max-width", type=int, default=1920, metavar="N", help="widest frame (default 1920)")
    add(
        "--bits",
        type=int,
        default=8,
        metavar="N",
        help="bits a sample, 8 to 16, or to 24 for sensor (default 8)",
    )
    add("--channels", type=int, default=1, metavar="N", help="1 or 3 (default 1)")
    add("--bayer", action="store_true", help=BAYER_HELP)
    add("--pixels-per-clock", type=int, default=1, metavar="N", help="1, 2, 4 or 8 (default 1)")
    add("--axi-lite", action="store_true", help="registers in place of the size and option ports")
    add(
        "--defect-table",
        type=int,
        default=0,
        metavar="N",
        help="room on the chip for N known pixels, rows or columns; "
        "without --defects it is written over AXI4-Lite, and implies --axi-lite",
    )
    add("--defects", "--mask", type=Path, metavar="FILE", help="a list for the table to start with")
    add(
        "--defect-patterns",
        action="store_true",
        help="the table also holds eight repeating patterns, such as those of focus pixels",
    )
    add(
        "--mask-in-tuser",
        action="store_true",
        help="carry the mask in s_axis_tuser, above the start of frame, so that it passes any FIFO",
    )
    add(
        "--frame-store",
        metavar="KIND",
        help="for film: axi keeps frames in your DRAM (default); none takes three streams",
    )
    add(
        "--max-height",
        type=int,
        metavar="N",
        help="tallest frame for a frame store, which bounds its memory (default: as --max-width)",
    )
    add(
        "--ram",
        default="inferred",
        metavar="KIND",
        help=f"{' or '.join(RAM_KINDS)}; ecp5 uses that family's DP16KD, and its output register",
    )
    add = parser.add_argument_group("behind a camera").add_argument
    for each in fields(Wrapping):
        flag, help, metavar = flag_of(each.name), each.metadata["help"], each.metadata["metavar"]
        if metavar is None:
            add(flag, action="store_true", help=help)
        else:
            kind = int if metavar == "N" else str
            add(flag, type=kind, default=each.default, metavar=metavar, help=help)


def _defects(path: Path, max_width: int) -> Defects:
    known_bad = read_mask(path)
    if not isinstance(known_bad, DefectList):
        return Defects.from_mask(known_bad)
    known_bad.check_inside(max_width, TALLEST)
    return known_bad.defects


def core_config(arguments: argparse.Namespace) -> CoreConfig:
    names: tuple[str, ...] = (
        "max_width",
        "bits",
        "channels",
        "bayer",
        "pixels_per_clock",
        "axi_lite",
        "ram",
    )
    names += (
        "defect_table",
        "defect_patterns",
        "frame_store",
        "max_height",
        "mask_in_tuser",
        *NAMES,
    )
    options = {name: getattr(arguments, name) for name in names}
    if arguments.defects is not None:
        options["defects"] = _defects(arguments.defects, arguments.max_width)
    options.update(given_options(arguments))
    return CoreConfig.make(arguments.filter, **options)
