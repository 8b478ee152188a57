"""Command-line flags that say what counts as damage, and how to report it."""

import argparse
from pathlib import Path

from unspeck.values.frame import Kind
from unspeck.values.leave import FORMS
from unspeck.values.recipe import MENDED


def _bits(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 1 << 32:
        raise argparse.ArgumentTypeError(f"give the value to set, such as 4096, not {text!r}")
    return int(text)


def add_sure_options(parser: argparse.ArgumentParser) -> None:
    sure = parser.add_argument_group("what counts as damage")
    for flag, metavar, help in (
        ("--sigma", "N", "change only defects this far out of the noise; 0 lets all changes stand"),
        ("--fwhm", "PIXELS", "the width of the scene's narrowest point sources, which are kept"),
        ("--gain", "ELECTRONS", "for each unit of the samples"),
        ("--read-noise", "ELECTRONS", "with --gain, in place of the noise that is measured"),
        ("--bias", "VALUE", "a sample with no light, for --gain (default: the file's, or 0)"),
    ):
        sure.add_argument(flag, type=float, metavar=metavar, help=help)
    sure.add_argument(
        "--no-point-sources",
        action="store_true",
        help="the scene has no stars or spots, so round hits go too",
    )
    sure.add_argument(
        "--mend",
        metavar="KINDS",
        help="have software fill these; join several by commas. "
        + "; ".join(f"{kind}: {meaning}" for kind, meaning in MENDED.items()),
    )
    sure.add_argument(
        "--keep-edges",
        metavar="T,B,L,R",
        help="keep this many rows at the top and bottom, and columns at the left and right",
    )
    told = parser.add_argument_group("what was done")
    kinds = ", ".join(f"{kind.value} {str(kind.name).lower().replace('_', ' ')}" for kind in Kind)
    for flag, help in (
        ("--explain", "print auto's measurements, and what it made of each finding"),
        ("--flag-only", "change no sample, and only write the map"),
        ("--mask-kinds", f"have --mask-out tell the kinds apart: {kinds}"),
    ):
        told.add_argument(flag, action="store_true", help=help)
    told.add_argument(
        "--dq",
        action=argparse.BooleanOptionalAction,
        help="in FITS, mark the whole map in the quality plane, add one if there is none, and give "
        "corrected samples an infinite variance (default: mark corrections in the file's own)",
    )
    told.add_argument(
        "--dq-value",
        type=_bits,
        metavar="N",
        help="as --dq, with these bits (default: the file's convention, or 4096)",
    )
    told.add_argument(
        "--defects-out", type=Path, metavar="FILE", help="save the fixed defects as a defect list"
    )
    told.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write one page for reviewing a reel"
    )
    told.add_argument(
        "--leave",
        action="append",
        default=[],
        metavar="WHERE",
        help=f"frames or a rectangle to keep as they are: {FORMS}; may be repeated",
    )
