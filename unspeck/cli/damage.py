"""`unspeck damage`: add seeded damage to a picture."""

import argparse
from pathlib import Path

import numpy as np

from unspeck.base.files import check_written
from unspeck.files import Picture, read_picture
from unspeck.files.output import output_files
from unspeck.files.stills import mask_format, output_format, write_one_page
from unspeck.model.damage import KINDS, damage


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a picture of 8 to 16 bits")
    parser.add_argument("output", type=Path, metavar="OUT", help="the damaged copy")
    parser.add_argument("--kind", required=True, choices=KINDS)
    meanings = "; ".join(
        f"{name}: {kind.density_means} (default {kind.default_density:.3g})"
        for name, kind in KINDS.items()
    )
    parser.add_argument("--density", type=float, metavar="X", help=f"from 0 to 1. {meanings}")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="picks the draw (default 0)"
    )
    parser.add_argument(
        "--bits", type=int, metavar="N", help="sample width, if less than the file's"
    )
    parser.add_argument(
        "--mask-out", type=Path, metavar="FILE", help="write the true mask: 255 at each sample hit"
    )


def run(arguments: argparse.Namespace) -> None:
    paths = [arguments.output, *filter(None, [arguments.mask_out])]
    formats = [output_format(path) for path in paths]
    if mask_path := arguments.mask_out:
        check_written([arguments.input], zip(paths, [arguments.input, None]))
        mask_format(mask_path)
    picture = read_picture(arguments.input)
    bits = picture.bits if arguments.bits is None else arguments.bits
    damaged = damage(picture.samples, arguments.kind, arguments.density, arguments.seed, bits=bits)
    results = picture.with_samples(damaged.picture), Picture(damaged.mask * np.uint8(255))
    with output_files(*paths) as files:
        for file, path, format, result in zip(files, paths, formats, results):
            write_one_page(file, path, format, result)
